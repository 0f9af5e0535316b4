"""Run tiny int8 models on an emulated Cortex-M4: their results, size and instructions.

It needs gcc-arm-none-eabi, libnewlib-arm-none-eabi and qemu-system-arm, and fails if a decision
or an alarm differs from that of Python with the same weights.
"""

import io
import shutil
import subprocess
import sys
from contextlib import redirect_stdout
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from benchmarks.device.programs import tensors_only, without_padding
from benchmarks.harness import load_sets, set_parser
from benchmarks.streaming import fitted, record
from teaser_torch import EventDetector, TeaserClassifier
from teaser_torch.events.compiled import count_changes

HERE = Path(__file__).parent
COMPILE = (
    "arm-none-eabi-gcc -std=c99 -O2 -Wall -Wextra -Werror -mcpu=cortex-m4 -mthumb -mfloat-abi=hard "
    "-mfpu=fpv4-sp-d16 -fno-math-errno -ffunction-sections -Wl,--gc-sections -nostartfiles "
    "--specs=nano.specs -I. -o firmware.elf"
)
EMULATE = (
    "qemu-system-arm -machine mps2-an386 -display none -monitor none -serial none -nic none "
    "-semihosting-config enable=on,target=native -icount shift=3 -kernel firmware.elf"
)


def emulate(model, series: list[np.ndarray]) -> np.ndarray:
    """Print the firmware's size and speed, and give its (result, 3) series, labels and times."""
    with TemporaryDirectory() as temporary:
        folder = Path(temporary)
        with redirect_stdout(io.StringIO()):
            summary = model.export(folder, weights="int8", name="bench")
        with (folder / "points.bin").open("wb") as file:
            for points in series:
                file.write(np.int32(points.shape[1]).tobytes() + points.T.astype("<f8").tobytes())
        sources = [HERE / "firmware.c", *folder.glob("*_*.c"), "-lm", "-T", HERE / "memory.ld"]
        subprocess.run(
            [*COMPILE.split(), f"-D{model.kind.upper()}", *sources], cwd=folder, check=True
        )
        subprocess.run(EMULATE.split(), cwd=folder, check=True, timeout=600)
        sizes = subprocess.check_output(["arm-none-eabi-size", "firmware.elf"], cwd=folder)
        records = np.fromfile(folder / "results.bin", "<i4").reshape(-1, 4)
    calibration, updates, results, stack = (records[records[:, 0] == k, 1:] for k in range(4))
    text, data, bss = map(int, sizes.splitlines()[1].split()[:3])
    instructions = updates[:, 0] * (calibration[0, 1] / calibration[0, 0])
    print(
        f"  Export's estimate: {summary.flash_bytes / 1024:.1f} KiB of flash, and "
        f"{summary.ram_bytes / 1024:.1f} KiB of RAM\n"
        f"  Firmware: {(text + data) / 1024:.1f} KiB of flash, and "
        f"{(data + bss + stack[0, 0]) / 1024:.1f} KiB of RAM with {stack[0, 0]:,} bytes of stack\n"
        f"  Instructions in an update: mean {instructions.mean():,.0f}, median "
        f"{np.median(instructions):,.0f}, worst {instructions.max():,.0f}"
    )
    return results


def check_detector(seed: int) -> int:
    """The number of alarms that differ."""
    print("A detector of six kinds of generated event, in six channels")
    detector = EventDetector(2_000, slave="tiny", device="cpu", random_state=seed)
    points = record(12_000, 6, seed=1)[0]
    _, label, time = emulate(fitted(detector, n_channels=6), [points]).T
    found = pd.DataFrame({"recording": 0, "time": time, "label": detector.classes_[label]})
    with tensors_only():
        n_different, n = count_changes(detector._rounded().detect([points]), found)
    print(f"  Alarms that are Python's: {n - n_different} of {n}")
    return n_different


def main() -> None:
    parser = set_parser(__doc__)
    parser.set_defaults(sets=["BasicMotions"], normalize="none")
    args = parser.parse_args()
    tools = [command.split()[0] for command in (COMPILE, EMULATE)]
    if missing := [tool for tool in tools if not shutil.which(tool)]:
        sys.exit(f"{' and '.join(missing)} must be installed: see docs/device.md.")
    n_different = 0
    for data in load_sets(args):
        params = {"slave": "tiny", "normalize": args.normalize, "random_state": args.seeds[0]}
        classifier = TeaserClassifier(device="cpu", **params).fit(data.X, data.y)
        series = without_padding(data.X_test)
        for title in (data.name, "The same model, made to wait for its last snapshot"):
            print(title)
            _, label, n_seen = emulate(classifier, series).T
            with tensors_only():
                expected = classifier._rounded().decide(series)
            same = (classifier.classes_[label] == expected.labels) & (n_seen == expected.n_seen)
            print(f"  Decisions that are Python's: {same.sum()} of {len(same)}")
            n_different += int((~same).sum())
            classifier = classifier._rounded()
            classifier._model.stopping.threshold.fill_(np.inf)
    n_different += check_detector(args.seeds[0])
    sys.exit(f"{n_different} results differ." if n_different else 0)


if __name__ == "__main__":
    main()

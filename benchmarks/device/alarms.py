"""How many of Python's alarms an exported detector repeats, on every set under a folder.

A set holds train/ and test/, each with events.csv and recordings/, and an about.json with its
`false_alarm_interval`.
"""

import argparse
import json
from pathlib import Path

import pandas as pd

from benchmarks.device.programs import run_exported, tensors_only
from teaser_torch import EventDetector, load_recordings
from teaser_torch.events.compiled import count_changes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("root", type=Path, help="a set, or a folder with sets anywhere below it")
    rows = {}
    for about in sorted(parser.parse_args().root.rglob("about.json")):
        detector = EventDetector(
            json.loads(about.read_text())["false_alarm_interval"], device="cpu"
        )
        detector.fit(*load_recordings(about.parent / "train"))
        frames = load_recordings(about.parent / "test")[0].values()
        points = [frame[detector.channel_names_].to_numpy(float).T for frame in frames]
        with tensors_only():
            expected = detector.detect(points).astype({"label": str})
        row = rows[about.parent.name] = {}
        for weights in ("float32", "int8"):
            summary, found = run_exported(detector, points, weights)
            row[f"{weights} differ"], row[f"{weights} alarms"] = count_changes(expected, found)
            row[f"{weights} flash KiB"] = summary.flash_bytes // 1024
        row["RAM KiB"] = summary.ram_bytes // 1024
        print(about.parent.name, row, flush=True)
    print(pd.DataFrame(rows).T.filter(regex="differ|alarms").sum().to_string())


if __name__ == "__main__":
    main()

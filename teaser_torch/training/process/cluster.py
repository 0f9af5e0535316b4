"""What a cluster has started, read from its variables alone, so that no torch is needed."""

import os
from collections.abc import Sequence


def launched_rank() -> int | None:
    """This process's rank if `torchrun` started it, or `srun` as one of several tasks."""
    if "TORCHELASTIC_RUN_ID" in os.environ:
        return int(os.environ.get("RANK", 0))
    return int(os.environ.get("SLURM_PROCID", 0)) if _n_slurm_tasks() > 1 else None


def is_one_device(devices: object) -> bool:
    """Whether a Trainer with these `devices` works alone on its node, as 1, [3] and "3," do."""
    if isinstance(devices, str):
        return devices == "1" or devices.find(",") == len(devices) - 1
    return len(devices) == 1 if isinstance(devices, Sequence) else devices == 1


def _n_slurm_tasks() -> int:
    """A shell is one process, however many tasks its job has: that of `salloc` or `sbatch`, which
    is in no step, and that of `srun --pty`, which only the first task runs."""
    variables = os.environ
    is_in_job = "SLURM_JOB_ID" in variables or "SLURM_JOB_NAME" in variables
    is_salloc = is_in_job and "SLURM_PROCID" not in variables
    is_sbatch = variables.get("ENVIRONMENT") == "BATCH" and "SLURM_STEP_ID" not in variables
    # The tasks that such a shell starts inherit its variables, but not its terminal.
    is_task = variables.get("SLURM_TASK_PID") == str(os.getpid())
    is_pty = "SLURM_PTY_PORT" in variables and any(map(os.isatty, range(3))) and not is_task
    if is_salloc or is_sbatch or is_pty:
        return 1
    return int(variables.get("SLURM_STEP_NUM_TASKS") or variables.get("SLURM_NTASKS", "1"))

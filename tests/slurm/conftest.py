"""A real SLURM of one node, which listens on the loopback address alone."""

import os
import secrets
import shutil
import socket
import subprocess
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import pytest
from lightning_fabric.plugins.environments.lightning import find_free_network_port


def settings(folder):
    host = socket.gethostname().partition(".")[0]
    assert socket.gethostbyname(host).startswith("127."), f"{host} must be a loopback name"
    return {
        "ClusterName": "test",
        "SlurmctldHost": f"{host}(127.0.0.1)",
        "SlurmctldPort": find_free_network_port(),
        "SlurmdPort": find_free_network_port(),
        "CommunicationParameters": "NoInAddrAny,NoCtldInAddrAny",
        "AuthInfo": f"socket={folder}/munge.socket,cred_expire=10",
        "StateSaveLocation": folder,
        "SlurmdSpoolDir": folder,
        "SlurmctldPidFile": folder / "slurmctld.pid",
        "SlurmdPidFile": folder / "slurmd.pid",
        "ProctrackType": "proctrack/linuxproc",
        "TaskPlugin": "task/none",
        "SelectType": "select/cons_tres",
        "MailProg": "/bin/true",
        "KillWait": 2,
        "SchedulerParameters": "sched_interval=1,batch_sched_delay=0",
        "SlurmdParameters": "config_overrides",
        "NodeName": f"{host} NodeAddr=127.0.0.1 CPUs=8 RealMemory=20000",
        "PartitionName": f"main Nodes={host} Default=YES",
    }


@pytest.fixture(scope="session")
def cluster():
    """The environment in which SLURM's commands reach it."""
    missing = [
        name for name in ("munged", "slurmctld", "slurmd", "sbatch") if not shutil.which(name)
    ]
    assert not missing and not os.geteuid(), (
        "Run as root, with the packages in docs/contributing.md."
    )
    with tempfile.TemporaryDirectory() as name, ExitStack() as stack:
        folder = Path(name)
        (folder / "munge.key").touch(0o600)
        (folder / "munge.key").write_bytes(secrets.token_bytes(256))
        (folder / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1\n")
        lines = (f"{key}={value}\n" for key, value in settings(folder).items())
        (folder / "slurm.conf").write_text("".join(lines))
        env = os.environ | {"SLURM_CONF": str(folder / "slurm.conf"), "GLOO_SOCKET_IFNAME": "lo"}
        munge = [f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "seed")]
        munge = ["munged", "--force", "--foreground", f"--socket={folder}/munge.socket", *munge]
        for command in (munge, ["slurmctld", "-D"], ["slurmd", "-D"]):
            daemon = stack.enter_context(subprocess.Popen(command, env=env))
            stack.callback(daemon.terminate)
            time.sleep(1)
        stack.callback(subprocess.run, ["scancel", "--partition=main"], env=env)
        for _ in range(60):
            if b"idle" in subprocess.run(["sinfo"], env=env, capture_output=True).stdout:
                break
            time.sleep(1)
        else:
            pytest.fail("SLURM's node did not come up.")
        yield env

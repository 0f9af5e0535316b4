"""Fits on two nodes, with the variables that torchrun sets. Both are on the loopback address."""

import os
import subprocess
import sys

import pytest
from lightning_fabric.plugins.environments.lightning import find_free_network_port

SCRIPT = """
import os, signal, time, warnings
import numpy as np, torch
from pytorch_lightning import Callback
from pytorch_lightning.callbacks import ModelCheckpoint
from torch import nn
from teaser_torch import DilatedWeasel, Network, TeaserClassifier
from teaser_torch.io.datasets.generated import generate_series
from teaser_torch.model.slaves import bag_learner

warnings.simplefilter("ignore")
bag_learner._MAX_EPOCHS = 3
X, y = generate_series(90, 24, 3, 0.3, seed=0)
np.save("X.npy", X)
X = np.load("X.npy", mmap_mode="r")
network = nn.Sequential(nn.ConstantPad1d((3, 0), 0.0), nn.Conv1d(1, 3, 4))
slaves = [DilatedWeasel(8, solver="minibatch"), Network(network, max_epochs=3)]

def fit(slave, resume=None, **trainer):
    classifier = TeaserClassifier(3, slave=slave, device="cpu")
    return classifier.fit(X, y, trainer=trainer, resume=resume).predict_proba(X)

class Death(Callback):
    def on_train_epoch_start(self, trainer, module):
        if trainer.current_epoch == 2 and rank == 1:
            os.kill(os.getpid(), signal.SIGKILL)
        time.sleep(0.5 * (trainer.current_epoch == 2))  # so that it dies between two exchanges

alone = [fit(slave) for slave in slaves]
rank = int(os.fork() == 0)  # which spares the second node the imports
os.environ.update(RANK=str(rank), GROUP_RANK=str(rank), LOCAL_RANK="0", WORLD_SIZE="2")
os.environ["TORCHELASTIC_RUN_ID"] = "none"
for slave, expected in zip(slaves, alone):
    np.testing.assert_allclose(fit(slave, num_nodes=2), expected, atol=1e-3)
saver = ModelCheckpoint("checkpoints", "last", save_on_train_epoch_end=True)
try:
    fit(slaves[1], num_nodes=2, callbacks=[saver, Death()])
except ConnectionError as error:
    print(error)
    resumed = fit(slaves[1], str(error).partition("resume=")[2])
    np.testing.assert_allclose(resumed, alone[1], atol=1e-3)
os.wait()
"""


@pytest.mark.skipif(sys.platform != "linux", reason="forks after importing torch")
@pytest.mark.slow
def test_two_nodes_match_one_process_and_a_dead_rank_leaves_a_checkpoint(tmp_path):
    meeting = {"MASTER_ADDR": "127.0.0.1", "MASTER_PORT": str(find_free_network_port())}
    env = os.environ | meeting | {"GLOO_SOCKET_IFNAME": "lo", "OMP_NUM_THREADS": "1"}
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT],
        cwd=tmp_path,
        env=env,
        capture_output=True,
        text=True,
        timeout=900,
    )
    assert done.returncode == 0, done.stderr
    assert "Another rank of this fit has died" in done.stdout
    assert done.stdout.endswith("checkpoints/last.ckpt\n")

"""Run a module on the stand-in: `python -m tests.gpu.stand_in train trainer=gpu`."""

import runpy
import sys

del sys.argv[0]
runpy.run_module(sys.argv[0], run_name="__main__", alter_sys=True)

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from teaser_torch.cli import export, train

GUIDE = Path(__file__).parents[2] / "docs/device.md"
COMMANDS = {"teaser-train": train, "teaser-export": export}


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_the_guide_leads_to_a_program_that_decides(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, code in re.findall(r"```(\w+)\n(.*?)```", GUIDE.read_text("utf-8"), re.S):
        if language == "python":
            exec(code, names)
        elif language == "console":
            subprocess.run(code, shell=True, check=True)
        elif language == "c":
            command = ["cc", "-std=c99", "-Wall", "-Werror", "-Ipump", "-fsyntax-only", "-xc", "-"]
            subprocess.run(command, input=code.encode(), check=True)
        elif language == "sh":
            words = shlex.split(code)
            monkeypatch.setattr(sys, "argv", words + ["plots=false"] * (words[0] == "teaser-train"))
            COMMANDS[words[0]].main()
    assert re.search(r"Rate: +50 points a second.*\n0,rattle,", capfd.readouterr().out, re.S)

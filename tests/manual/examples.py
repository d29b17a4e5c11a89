"""Runs the examples of each page, in order, in an empty folder. `make docs` runs this file."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.manual.test_links import PAGES

FENCED = re.compile(r"^```(\w+)\n(.*?)^```", re.DOTALL | re.MULTILINE)
NAMED = re.compile(r"^```\w+ (\S+)\n(.*?)^```", re.DOTALL | re.MULTILINE)
RUNNABLE = [page for page in PAGES if re.search("^```(console|python)", page.read_text(encoding="utf-8"), re.MULTILINE)]


def save_files(page, folder):
    """A block whose opening fence names a file is one that the reader is told to save."""
    for name, text in NAMED.findall(page.read_text(encoding="utf-8")):
        (folder / name).write_text(text, encoding="utf-8")


def squeezed(text):
    return " ".join(text.split())


@pytest.mark.parametrize("page", RUNNABLE, ids=lambda page: page.stem)
def test_the_examples_run_and_print_what_the_page_shows(page, tmp_path):
    save_files(page, tmp_path)
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}

    def printed(*command):
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=600)
        assert done.returncode == 0, f"{command[-1]}\n{done.stderr}"
        return squeezed(done.stdout)

    outputs, blocks = [], FENCED.findall(NAMED.sub("", page.read_text(encoding="utf-8")))
    for language, block in blocks:
        for line in block.splitlines() if language in ("console", "text") else ():
            if line.startswith("$ "):
                outputs.append(printed("sh", "-c", line[2:]))
            else:
                assert squeezed(line) in (outputs[-1] if language == "console" else " ".join(outputs))
    printed(sys.executable, "-c", "\n".join(block for language, block in blocks if language == "python"))

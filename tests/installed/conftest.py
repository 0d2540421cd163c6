"""Clean environments outside the checkout. `make test-install` runs the tests of this folder."""

import os
import shutil
import subprocess
import sys
import venv
from dataclasses import dataclass
from pathlib import Path

import pytest

from tests.manual.pages import ROOT


@dataclass(frozen=True)
class Installation:
    programs: Path

    def start(self, words, folder, **options):
        program, *arguments = map(str, words)
        environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
        command = [shutil.which(program, path=self.programs), *arguments]
        return subprocess.Popen(command, cwd=folder, env=environment, text=True, **options)

    def run(self, words, folder, *, status=0, typed=""):
        """What it printed on standard output."""
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        with self.start(words, folder, **pipes) as process:
            try:
                printed, errors = process.communicate(typed, timeout=600)
            finally:
                process.kill()
        assert process.returncode == status, f"{words}\n{printed[-2000:]}\n{errors[-2000:]}"
        assert "Traceback" not in errors, errors
        return printed


@pytest.fixture(scope="session")
def install(tmp_path_factory):
    def into_a_new_environment(requirement):
        folder = tmp_path_factory.mktemp("environment")
        venv.create(folder, with_pip=True)
        installation = Installation(folder / ("Scripts" if sys.platform == "win32" else "bin"))
        installation.run(["python", "-m", "pip", "install", "--quiet", requirement], folder)
        return installation

    return into_a_new_environment


@pytest.fixture(scope="session")
def wheel(install, tmp_path_factory):
    built = tmp_path_factory.mktemp("wheel")
    subprocess.run([sys.executable, "-m", "pip", "wheel", "-q", "--no-deps", "-w", built, ROOT], check=True)
    (file,) = built.glob("*.whl")
    return install(file)

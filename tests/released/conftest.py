import shutil
from pathlib import Path

import pytest


@pytest.fixture
def among_fixtures(tmp_path, monkeypatch):
    """Work in a folder with a copy of every fixture, so that no test can change one."""
    for path in Path(__file__).parent.glob("*-1*"):
        (shutil.copytree if path.is_dir() else shutil.copy)(path, tmp_path / path.name)
    monkeypatch.chdir(tmp_path)

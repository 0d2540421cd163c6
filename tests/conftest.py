import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

# The matrices are small, and BLAS threads only fight the other test processes for the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")

SHARED = Path(__file__).resolve().parents[2] / "shared"


def _shared(name):
    if not (SHARED / name).is_dir():
        pytest.skip(f"needs the third-party files in ../shared/{name}")
    return SHARED / name


@pytest.fixture(scope="session")
def data():
    """The folder of real scanner files."""
    return _shared("data")


@pytest.fixture(scope="session")
def manifest(data):
    """What peers measured on the real files, by data set."""
    return json.loads((data / "manifest.json").read_text())["datasets"]


@pytest.fixture(scope="session")
def cli():
    """Run the real command in a process of its own."""

    def run(*arguments, **options):
        command = [sys.executable, "-m", "mrsistream", *map(str, arguments)]
        return subprocess.run(command, capture_output=True, text=True, timeout=120, **options)

    return run


@pytest.fixture(scope="session")
def simulation():
    """The folder of reference FIDs and spin systems."""
    return _shared("simulation")


@pytest.fixture(scope="session", autouse=True)
def _cache_in_a_temporary_folder(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MRSISTREAM_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="session")
def cases():
    """The folder of small inputs with known right values."""
    return _shared("cases")


@pytest.fixture(scope="session")
def pulseq():
    """The folder of real scans with their Pulseq files."""
    return _shared("pulseq")

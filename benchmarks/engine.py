"""The standard job beside mrsandbox, the fastest peer found: one core each, warm, in the same run.

The peer takes several minutes, and is installed in an environment of its own.
"""

import json
import re
import subprocess
import sys
import time
import venv
from pathlib import Path

from benchmarks.cases import read_case, run_cases
from benchmarks.engine_accuracy import SIMULATION
from benchmarks.timing import cpu_seconds
from mrsistream.physics.density import simulate_fid
from mrsistream.physics.grid import Grid

PEER_ENVIRONMENT = Path(__file__).resolve().parents[1] / ".venv-mrsandbox"


def peer_seconds(paths: list[Path]) -> float:
    python = PEER_ENVIRONMENT / "bin" / "python"
    if not python.exists():
        venv.create(PEER_ENVIRONMENT, with_pip=True)
    subprocess.run([python, "-m", "pip", "install", "--quiet", "mrsandbox[jax]==0.1.3"], check=True)
    script = SIMULATION.parent / "peers" / "mrsandbox_case.py"
    printed = subprocess.run([python, script, *paths], check=True, stdout=subprocess.PIPE, text=True).stdout
    return float(re.search(r"warm: ([\d.]+)", printed)[1])


def wall_seconds(cases: list[dict], jobs: int) -> float:
    start = time.perf_counter()
    run_cases(cases, jobs)
    return time.perf_counter() - start


def main() -> None:
    import resource  # POSIX only, as the peer's script is

    paths = {name: sorted(SIMULATION.glob(f"standard_job/std_{name}_*.json")) for name in ("PRESS", "sLASER")}
    jobs = {name: [json.loads(path.read_text()) for path in found] for name, found in paths.items()}
    for name, cases in jobs.items():
        print(f"{name}: running the peer...", file=sys.stderr, flush=True)
        peer = peer_seconds(paths[name])
        (ours,) = cpu_seconds(lambda cases=cases: run_cases(cases), rounds=5)
        two = min(wall_seconds(cases, 2) for _ in range(5))
        print(
            f"{name}: mrsandbox {peer:.1f} s, mrsistream {ours:.2f} s: {peer / ours:.0f} times faster; "
            f"on two cores {two:.2f} s",
            flush=True,
        )
    print(f"Peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")

    read = [read_case(case) for case in jobs["sLASER"]]
    for count in (64, 128, 256, 512):
        grid = Grid.midpoints((40, 40, 40), count)
        (ours,) = cpu_seconds(lambda grid=grid: [simulate_fid(*case[:2], grid) for case in read], rounds=1)
        print(f"sLASER, {count} positions per axis: {ours:.2f} s")


if __name__ == "__main__":
    if SIMULATION.is_dir():
        main()
    else:
        print("Skipped: needs the case files in ../shared/simulation")

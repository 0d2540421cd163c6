"""Run the named benchmarks, or all of them, each in a process of its own on one thread."""

import os
import subprocess
import sys

BENCHMARKS = (
    "averager",
    "averager_accuracy",
    "schemes",
    "measures",
    "recognition",
    "hlsvd",
    "engine_accuracy",
    "engine",
    "localisation",
    "scanner",
    "live_state",
    "assessment",
    "streaming",
    "qc",
    "qa_trend",
    "mrsi",
    "fit",
    "fit_errors",
    "qa",
)
ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}

if __name__ == "__main__":
    names = sys.argv[1:] or BENCHMARKS
    if unknown := set(names) - set(BENCHMARKS):
        sys.exit(f"No benchmark named {', '.join(sorted(unknown))}; choose from {', '.join(BENCHMARKS)}")
    for name in names:
        print(f"\n== {name} ==", flush=True)
        subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], env=os.environ | ONE_THREAD, check=True)

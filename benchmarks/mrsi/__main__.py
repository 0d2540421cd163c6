"""Our figure beside the paper's and a plain baseline's: `python -m benchmarks.mrsi [EXPERIMENT...]`."""

import sys
from importlib import import_module

EXPERIMENTS = ("maps", "profile", "spatial_fit", "denoise", "separate")

if __name__ == "__main__":
    for name in sys.argv[1:] or EXPERIMENTS:
        print(f"\n{name}\n\n| Measure | Ours | Published | Baseline |\n|---|---|---|---|")
        for row in import_module(f"benchmarks.mrsi.{name}").rows():
            print(f"| {' | '.join(row)} |", flush=True)

"""The dialogue of `qc label`. It goes to standard error, which leaves standard output to the result."""

import shutil
import sys
from pathlib import Path

import numpy as np

from mrsistream.assess.classifier.features import without_water
from mrsistream.assess.classifier.forest import Forest
from mrsistream.assess.classifier.label_table import with_verdict
from mrsistream.assess.classifier.pool import Entry, judged
from mrsistream.assess.classifier.training import VALIDATION_TREES, chance_acceptable, grow, uncertain
from mrsistream.cli.live.terminal_plot import label_line, plot_lines
from mrsistream.cli.output import printable
from mrsistream.model.axes import ppm_axis, to_spectrum

ROUND = 20
"""Verdicts between retrainings."""
_SPAN_PPM = (4.5, 0.0)
_ANSWERS = {"y": "yes", "n": "no", "s": "skip", "q": "quit"}


def ask_about_uncertain(entries: list[Entry], table: Path, first: Forest, alpha: float, seed: int) -> int:
    """Return the number of new verdicts. `first` chooses the spectra until there are enough to train on."""
    waiting, count = [entry for entry in entries if entry.acceptable is None], 0
    while waiting:
        features, data = np.stack([entry.features for entry in waiting]), judged(entries)
        if data is None:
            probability = first.votes(features)[:, 0]
        else:
            probability = chance_acceptable(grow(data, VALIDATION_TREES, seed), features)
        doubtful = uncertain(probability, alpha)
        if not doubtful.size:
            _say(f"No spectrum is left within {alpha:g} of 0.5; a larger --alpha shows more.")
            break
        for place, index in enumerate(doubtful[:ROUND]):
            entry = waiting[index]
            _show(entry, len(doubtful) - place)
            if (answer := _answer()) == "quit":
                return count
            if answer != "skip":
                with_verdict(table, entry.file, entry.cell, entry.subject, answer == "yes")
                entry.acceptable, count = answer == "yes", count + 1
        waiting = [entry for index, entry in enumerate(waiting) if index not in doubtful[:ROUND]]
    return count


def _show(entry: Entry, doubtful: int) -> None:
    """Without its probability, which would sway the verdict."""
    columns, rows = shutil.get_terminal_size()
    width, height = max(40, min(columns - 1, 140)), max(8, min(rows - 6, 20))
    ppm = ppm_axis(entry.header, 2 * len(entry.fid))
    spectrum = to_spectrum(without_water(entry.fid.astype(complex), entry.header), len(ppm))
    # A single voxel has been phased; a grid's voxels have not.
    values, kind = (np.abs(spectrum), "magnitude") if entry.cell else (spectrum.real, "real part")
    voxel = f", voxel {','.join(map(str, entry.cell))}" if entry.cell else ""
    braille = (sys.stderr.encoding or "").lower().startswith("utf")
    _say("", printable(f"{entry.file}{voxel} ({kind}; {doubtful} in doubt)"))
    _say(*plot_lines(ppm, values, _SPAN_PPM, width, height, braille))
    _say(label_line({"4": 4, "3": 3, "2": 2, "1": 1, "0 ppm": 0}, _SPAN_PPM, width))


def _answer() -> str:
    while True:
        print("Acceptable? [y]es, [n]o, [s]kip, [q]uit: ", end="", file=sys.stderr, flush=True)
        try:
            line = sys.stdin.readline()
        except KeyboardInterrupt:
            line = ""
        if not line:
            _say("")
            return "quit"
        word = line.strip().lower()
        if (word := _ANSWERS.get(word, word)) in _ANSWERS.values():
            return word


def _say(*lines: str) -> None:
    print(*lines, sep="\n", file=sys.stderr)

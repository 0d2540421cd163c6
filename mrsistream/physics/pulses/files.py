"""RF waveforms from the text of Siemens .pta, Varian .RF and plain tables."""

import re
import unicodedata
from typing import Literal

import numpy as np

from mrsistream.model.arrays import FloatArray
from mrsistream.model.errors import InputError
from mrsistream.physics.pulses.shapes import Waveform

MAX_SAMPLES = 8192

PhaseUnit = Literal["deg", "rad"]

# A spreadsheet's #DIV/0! is no comment; a .pta file's sample number in brackets is one.
_COMMENT = re.compile(r"#(?!N/A|NAME\?|[A-Z/0]+!)|%|//|```|;\s*\(\s*\d+\s*\)")
_NUMBER = re.compile(r"[-+]?(\d+([.,]\d*)?|[.,]\d+)([eE][-+]?\d+)?")
_MOST_COLUMNS = 6
_COUNTS = "the first column counts time or samples, and amplitude and phase do not both follow it"
_FORMS = ("real", "imaginary", "amplitude", "phase")  # a table may give both pairs
# The first match counts.
_TITLES = {
    "gradient": r"grad|gate",
    "real": r"(?<![a-z])re(al)?(?![a-z])",
    "imaginary": r"(?<![a-z])im(ag(inary)?)?(?![a-z])",
    "phase": r"phas|(?<![a-z])ph[is]?(?![a-z])",
    "amplitude": r"(?<![a-z])(amp|mag|abs)",
    "length": r"length|dur|steps|count|repeat",
    "counter": r"^$|ind(ex|ic)|idx|unnamed|time|sample|point|^(t|n|i|no|nr)(?![a-z])",
}
_SLACK_RAD = 0.02  # for phases that were rounded


def parse_waveform(text: str, suffix: str, phase_unit: PhaseUnit | None = None) -> Waveform:
    """The columns are amplitude, phase, and optionally steps and gradient; .RF has the phase first."""
    header, table = _table(text)
    titles = header[-1] if header else ""
    if suffix.lower() == ".pta" or any(line.lstrip().startswith(("refgrad", "ampint")) for line in header):
        amplitude, phase, rest = table[:, 0], table[:, 1], table[:, :0]
        phase_unit = phase_unit or (None if np.abs(phase).max() > 2 * np.pi + _SLACK_RAD else "rad")
    elif suffix.lower() == ".rf":
        phase, amplitude, rest = table[:, 0], table[:, 1], table[:, 2:]
        phase_unit = phase_unit or "deg"
        promised = re.search(r"number of points\s*=\s*(\d{1,9})", "\n".join(header))
        if promised and int(promised[1]) > len(table):
            raise InputError(f"truncated: holds {len(table)} of its {promised[1]} samples")
    else:
        table, roles = _sample_columns(table, titles)
        first, second, rest = table[:, 0], table[:, 1], table[:, 2:]
        if roles == ["real", "imaginary"]:
            amplitude, phase, phase_unit = np.hypot(first, second), np.arctan2(second, first), "rad"
        else:
            amplitude, phase = first, second
            if roles != ["amplitude", "phase"]:
                _check_columns(amplitude, phase)
    if (phase_unit or _phase_unit(phase, titles)) == "deg":
        phase = np.radians(phase)
    waveform = _expanded(Waveform(amplitude * np.exp(1j * phase)), rest)
    if not waveform.rf.any():
        raise InputError("every amplitude is zero")
    return waveform


def _sample_columns(table: FloatArray, titles: str) -> tuple[FloatArray, list[str]]:
    """Without an index or a time, and in the usual order; and what the titles call the first two."""
    titles = re.sub(r"\([^)]*\)|\[[^]]*\]|^[#%/ ]+", "", titles)
    cells = re.split("[,;\t]", titles) if re.search("[,;\t]", titles) else titles.split()
    roles = [
        next((role for role, pattern in _TITLES.items() if re.search(pattern, cell.strip(' "'))), "")
        for cell in cells
    ]
    width = table.shape[1]
    while len(roles) > width and not cells[len(roles) - 1].strip():
        roles.pop()
    pair = next(
        (pair for pair in (["real", "imaginary"], ["amplitude", "phase"]) if set(pair) <= set(roles)), []
    )
    if len(roles) != width:  # titles of the samples alone, or a sentence: only their order tells
        is_indexed = _counts(table[:, 0])
        if is_indexed and width == 2:
            raise InputError(_COUNTS)
        roles = ["counter"] * is_indexed + sorted(pair, key=roles.index)
        roles += [""] * (width - len(roles))
    elif width > 2 and not pair and _counts(table[:, 0]):
        roles[0] = "counter"
    samples = [roles.index(role) for role in pair] or [at for at in range(width) if roles[at] != "counter"][
        :2
    ]
    if len(samples) < 2:
        samples = [0, 1]
    others = [at for at in range(width) if at not in samples and not _counts(table[:, at])]
    for at in others:
        if roles[at] == "counter" and np.ptp(table[:, at]):
            raise InputError(f"column {at + 1} is a time or an index, but does not rise in equal steps")
    others = [at for at in others if roles[at] != "counter" and roles[at] not in _FORMS]
    lengths = [at for at in others if roles[at] != "gradient"]
    gradients = lengths[1:] + [at for at in others if roles[at] == "gradient"]
    gradients += [at for at in range(width) if roles[at] == "gradient" and not gradients]
    length = table[:, lengths[0]] if lengths else np.ones(len(table))
    return np.column_stack([table[:, samples], length, table[:, gradients]]), pair


def _counts(column: FloatArray) -> bool:
    steps = np.diff(column)
    return bool(column.size > 3 and steps.min() > 0.7 * steps.max() > 0)  # times may be rounded


def _table(text: str) -> tuple[list[str], FloatArray]:
    """The lines before the first sample, in lower case, and the samples."""
    header: list[str] = []
    rows: list[list[float]] = []
    for number, line in enumerate(unicodedata.normalize("NFKC", text).split("\n"), start=1):
        cells = _cells(_COMMENT.split(line, maxsplit=1)[0])
        is_numbering = line.startswith(",") and cells == [str(at) for at in range(len(cells))]  # as by pandas
        if not cells or not (rows or (_is_sample(cells) and not is_numbering)):
            if not rows and line.strip(" \t,;`"):
                header.append(line.strip(" ").lower())
            continue
        columns = len(rows[0]) if rows else min(max(len(cells), 2), _MOST_COLUMNS)
        if len(cells) != columns or not all(map(_NUMBER.fullmatch, cells)):
            advice = "" if rows else "; if that is a title, start it with #"
            raise InputError(f"line {number}: expected {columns} numbers (got {line.strip()!r:.50}){advice}")
        rows.append([float(cell.replace(",", ".")) for cell in cells])
        if len(rows) > MAX_SAMPLES:
            raise InputError(f"has more than the limit of {MAX_SAMPLES} samples")
    if len(rows) < 2:
        raise InputError("holds no waveform: expected rows of amplitude and phase")
    table = np.array(rows)
    if np.abs(table).max() > 1e30:
        raise InputError("holds a number too large to be part of a waveform")
    return header, table


def _is_sample(cells: list[str]) -> bool:
    """A first row with a damaged amplitude must not pass for a title. `KEY: 3` is a title."""
    if _NUMBER.fullmatch(cells[0]):
        return True
    return (
        1 < len(cells) <= 4 and bool(_NUMBER.fullmatch(cells[-1])) and not re.search("[:=]", "".join(cells))
    )


def _cells(line: str) -> list[str]:
    """A comma between digits is a decimal one only where something else parts the columns."""
    line = line.replace("\u2212", "-").replace('","', " ").replace('",', " ").replace(',"', " ")
    cells = re.sub(r'[;"]|,(?=\s)', " ", line).split()
    if len(cells) == 1 or (cells and re.search(r"\..*,|,.*\.", cells[-1])):
        cells = [part for cell in cells for part in cell.split(",")]
    return [cell.rstrip(",") for cell in cells if cell.strip(",")]


def _check_columns(amplitude: FloatArray, phase: FloatArray) -> None:
    """Refuse the other tables that people keep pulses in, which would pass for a different pulse."""
    steps = np.diff(amplitude)
    if _counts(amplitude):
        raise InputError(_COUNTS)
    if amplitude.min() < 0 and np.ptp(phase) > 0:
        raise InputError(
            "the first column has negative values, so it is no amplitude; "
            "name the columns in a first line: 'phase amplitude' or 'real imaginary'"
        )
    # Phases take one or two values, or jump as they wrap, or fall towards the middle of a sweep.
    half = amplitude.size // 2
    few_values = np.unique(amplitude).size <= 2 < np.unique(phase).size and amplitude.min() == 0
    bell = phase.min() >= 0 and max(phase[0], phase[-1]) < 0.2 * phase[half]
    smooth = np.abs(np.diff(phase)).max() < 0.2 * phase.max()
    like_phase = few_values or np.abs(steps).max() > 0.5 * amplitude.max() or amplitude[0] > amplitude[half]
    if bell and smooth and like_phase:
        raise InputError(
            "the phase seems to come before the amplitude; swap the columns, "
            "or name them in a first line: 'phase amplitude'"
        )


def _phase_unit(phase: FloatArray, titles: str) -> PhaseUnit:
    if re.search(r"(?<![a-z])rad(ians?)?\b", titles):
        return "rad"
    if re.search(r"(?<![a-z])deg(rees?)?\b|°", titles):
        return "deg"
    # No pulse is modulated by six degrees alone, and no sweep is sampled at over half a turn a step.
    if np.ptp(phase) <= 2 * np.pi + _SLACK_RAD:
        return "rad"
    if np.abs(np.diff(phase)).max() > 2 * np.pi + _SLACK_RAD:
        return "deg"
    raise InputError(
        'the phase could be in degrees or in unwrapped radians; set phase_unit to "deg" or "rad"'
    )


def _expanded(waveform: Waveform, rest: FloatArray) -> Waveform:
    """Apply the third column, each sample's length, and the fourth: a gate of 0 and 1, or a gradient."""
    if not rest.size:
        return waveform
    if rest.shape[1] > 2:
        raise InputError("beside the samples, only a column of lengths and one of gradients are known")
    lengths = rest[:, 0]
    if lengths.min() < 0 or not lengths.any():
        raise InputError("the third column, each sample's length, must be positive")
    shortest = lengths[lengths > 0].min()
    whole = np.allclose(lengths, lengths.round(), rtol=0) and shortest >= 1 and lengths.max() < 2**31
    repeats = lengths / (np.gcd.reduce(lengths.round().astype(int)) if whole else shortest)
    if np.abs(repeats - repeats.round()).max() > 0.01 or repeats.sum() > MAX_SAMPLES:
        raise InputError(
            f"the third column, each sample's length, must make up at most {MAX_SAMPLES} equal steps"
        )
    index = np.repeat(np.arange(lengths.size), repeats.round().astype(int))
    if rest.shape[1] == 1 or not rest[:, 1].any():
        return Waveform(waveform.rf[index])
    fourth = rest[index, 1]
    if np.isin(fourth, (0, 1)).all():
        return Waveform(waveform.rf[index] * fourth)
    return Waveform(waveform.rf[index], fourth if np.ptp(fourth) else None)

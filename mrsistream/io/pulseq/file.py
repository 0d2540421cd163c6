"""A .seq file as pypulseq holds it."""

import re
import tempfile
import warnings
from pathlib import Path
from typing import Any

from mrsistream.io.text import decode_text
from mrsistream.model.errors import InputError

MAX_MB = 32
MAX_LINES_OF_BLOCKS = 200_000
MAX_SHAPE_SAMPLES = 20_000_000  # shapes are compressed, so a small file may claim any number


def load_seq(path: Path) -> Any:
    """A `pypulseq.Sequence`, all of whose blocks can be had. Errors name the file."""
    text = _checked_text(path)
    with warnings.catch_warnings(), tempfile.TemporaryDirectory() as folder:
        warnings.simplefilter("ignore")  # of older versions, which it reads all the same
        from pypulseq import Sequence

        sequence, plain = Sequence(), Path(folder, "plain.seq")
        _check_version(path, text, (sequence.version_major, sequence.version_minor))
        # pypulseq reads in the system's code page, and needs a blank line after each section.
        plain.write_bytes(re.sub(r"(?m)^\[", "\n[", text + "\n\n").encode("ascii", "replace"))
        try:
            sequence.read(str(plain), detect_rf_use=False, remove_duplicates=False)
            for number in sequence.block_events:
                sequence.get_block(number)
        except Exception as error:  # it meets a damaged file with every kind of exception
            detail = " ".join(f"{type(error).__name__}: {error}".split())
            raise InputError(
                f"{path}: cannot be read as Pulseq; it is truncated, damaged or uses an unsupported "
                f"extension ({detail:.120})"
            ) from None
    return sequence


def _checked_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_MB * 2**20 + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from None
    if len(content) > MAX_MB * 2**20:
        raise InputError(f"{path}: is over the limit of {MAX_MB} MB for a Pulseq file")
    text = "\n".join(" ".join(line.split()) for line in decode_text(content).splitlines())
    blocks = re.search(r"(?m)^\[BLOCKS\]\n(\d[^\[#]*)", text)
    if not blocks:
        raise InputError(f"{path}: not a Pulseq file, or an empty one: it has no [BLOCKS]")
    if blocks[1].strip().count("\n") >= MAX_LINES_OF_BLOCKS:
        raise InputError(f"{path}: has more than the limit of {MAX_LINES_OF_BLOCKS:,} blocks")
    if sum(map(float, re.findall(r"(?im)^num_samples (\d+)", text))) > MAX_SHAPE_SAMPLES:
        raise InputError(f"{path}: its shapes claim more than the limit of {MAX_SHAPE_SAMPLES:,} samples")
    return text


def _check_version(path: Path, text: str, newest: tuple[int, int]) -> None:
    found = re.search(r"(?m)^\[VERSION\]\nmajor (\d{1,3})\nminor (\d{1,3})$", text)
    if not found or not (1, 2) <= (int(found[1]), int(found[2])) <= newest:
        held = f"is of version {found[1]}.{found[2]}" if found else "has no [VERSION]"
        raise InputError(f"{path}: {held}; Pulseq 1.2 to {newest[0]}.{newest[1]} can be read")

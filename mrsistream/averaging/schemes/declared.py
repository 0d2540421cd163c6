"""What the header and the shots' own labels say of the scheme."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

from mrsistream.model.choices import SchemeKind
from mrsistream.model.scan import Scan, ScanHeader, Transient
from mrsistream.model.settings import HEADER_TIMES, Settings, quantity_of

CYCLES_COMBINED = "mean of each add-subtract cycle"
"""How our own files say that their rows are no longer single shots."""
# The first match counts. In a protocol's name, "special" in small letters is just a word.
_NAMES: tuple[tuple[SchemeKind, str], ...] = (
    ("hadamard", r"hermes|hercules"),
    ("edited", r"(?<![a-z])(mega(?!hertz)|mpress|mslaser)|svs.?edit"),
)
_ADD_SUBTRACT = r"(?<![a-z])({}|isis)(?![a-z])"
_OLD_LABEL = re.compile(r"(ISIS|METCYCLE|INDIRECT_\d) (\d+)")
_BOOKKEEPING = re.compile(
    r"^DIM_(DYN|MEAS|PHASE_CYCLE)$|(start|acquisition|trigger).?time|time.?stamp|index$|counter$"
    r"|(receiver|rf|excitation).?phase|phase.?cycl|^(scan|shot|dynamic|transient).?(number|no)$",
    re.IGNORECASE,
)


def named_kind(header: ScanHeader) -> SchemeKind | None:
    """Editing that the name of the sequence or the protocol gives away."""
    text = f"{header.sequence or ''} {header.protocol or ''}".lower()
    return next((kind for kind, pattern in _NAMES if re.search(pattern, text)), None)


def has_combined_cycles(header: ScanHeader) -> bool:
    return CYCLES_COMBINED in str(header.extra.get("ProcessingApplied"))


def named_cycle(header: ScanHeader) -> int | None:
    """The shots in a cycle of add-subtract localisation, by the name: 8 for ISIS, and 2 for SPECIAL."""
    if has_combined_cycles(header):
        return None
    protocol = (header.protocol or "").replace("SPECIAL", "\0").lower()
    found = re.search(_ADD_SUBTRACT.format("special"), (header.sequence or "").lower())
    found = found or re.search(_ADD_SUBTRACT.format("\0"), protocol)
    return found and (8 if found[1] == "isis" else 2)


def labels_of(transient: Transient) -> tuple[str | None, Settings]:
    """Its condition, and the settings that can make it unlike another shot."""
    settings = {key: value for key, value in transient.settings.items() if not _BOOKKEEPING.search(key)}
    # Version 1 stored the step of a tagged dimension as a condition, such as "ISIS 0".
    parts = (transient.condition or "").split(", ")
    old = [found for part in parts if (found := _OLD_LABEL.fullmatch(part))]
    condition = ", ".join(part for part in parts if not _OLD_LABEL.fullmatch(part))
    return condition or None, {f"DIM_{found[1]}": int(found[2]) for found in old} | settings


def varying(shots: Iterable[Settings]) -> tuple[str, ...]:
    """The keys whose values are not the same throughout."""
    first, *others = [*shots] or [{}]
    keys = dict.fromkeys(key for one in (first, *others) for key in one)
    return tuple(key for key in keys if any(one.get(key) != first.get(key) for one in others))


def step_name(condition: str | None, settings: Settings, keys: Sequence[str]) -> str | None:
    """Such as "TE 30 ms", from the `keys` that vary."""
    parts = [_in_words(key, settings[key]) for key in keys if key in settings]
    return ", ".join(filter(None, (*parts, condition))) or None


def _in_words(key: str, value: object) -> str:
    quantity = quantity_of(key)
    if isinstance(value, int | float) and not isinstance(value, bool):
        value = f"{value * quantity.per_stored:.6g}"
    return f"{quantity.name} {value} {quantity.unit}".strip()


def header_at(header: ScanHeader, settings: Settings) -> ScanHeader:
    """With the times of one step."""
    times = {field: settings.get(key) for key, field in HEADER_TIMES.items()}
    known = {
        field: round(1000 * value, 9) for field, value in times.items() if isinstance(value, int | float)
    }
    return header.model_copy(update=known)


def with_steps_as_conditions(scan: Scan) -> Scan:
    """For a grid, which is reconstructed a condition at a time."""
    keys = varying(labels_of(one)[1] for one in scan.of_kind("signal"))
    if not keys:
        return scan
    named = (
        replace(one, condition=step_name(*labels_of(one), keys), settings={}) if one.kind == "signal" else one
        for one in scan.transients
    )
    return replace(scan, transients=tuple(named))

"""The artefacts by name, and `KIND[:KEY=VALUE,...]` read into one."""

import re
from typing import Any

from mrsistream.model.errors import InputError
from mrsistream.model.validation import suggest
from mrsistream.scanner.artefacts.base import Artefact
from mrsistream.scanner.artefacts.electronics import Clipping, DeadCoil, RfInterference, Spike, Transmitter
from mrsistream.scanner.artefacts.field import BadShim, Breathing, Drift, Eddy, PhaseJitter
from mrsistream.scanner.artefacts.position import GradientScale, MisplacedVoxel, Motion
from mrsistream.scanner.artefacts.unwanted import Ghost, InvertedWater, Lipid, PoorWater

_ALL: tuple[type[Artefact], ...] = (
    *(Drift, Breathing, PhaseJitter, Motion, BadShim, Eddy, PoorWater, InvertedWater, Lipid, Ghost),
    *(Spike, RfInterference, Clipping, DeadCoil, Transmitter, GradientScale, MisplacedVoxel),
)
KINDS = {artefact.kind: artefact for artefact in _ALL}
_BY_NAME = {name: artefact for artefact in _ALL for name in (artefact.kind, *artefact.aliases)}


def own_defaults(artefact: type[Artefact]) -> dict[str, Any]:
    """Its keys beside the time course."""
    fields = artefact.model_fields
    return {key: field.default for key, field in fields.items() if key not in Artefact.model_fields}


def parse_artefact(text: str) -> Artefact:
    """A list is written 1,2,3, with or without brackets. A value without a key goes to the first key."""
    if not isinstance(text, str):
        raise InputError(f'artefacts: each should be a text such as "drift:hz_per_min=6" (got {text!r:.60})')
    name, _, options = text.partition(":")
    artefact = _BY_NAME.get(re.sub(r"[\s_]+", "-", name.strip().lower()))
    if artefact is None:
        if "=" in name or "," in name:
            raise InputError(
                f"--artefact {text!r:.60}: should be KIND:KEY=VALUE,KEY=VALUE, one kind at a time"
            )
        advice = suggest(name, _BY_NAME)
        nearest = _BY_NAME.get(advice.removeprefix("did you mean ").removesuffix("?"))
        advice = f"did you mean {nearest.kind}?" if nearest else f"choose from {', '.join(KINDS)}"
        raise InputError(f"--artefact {name!r:.60}: unknown kind; {advice}")
    source, key = f"--artefact {artefact.kind}", next(iter(own_defaults(artefact)))
    values: dict[str, list[str]] = {}
    for piece in filter(str.strip, options.split(",")):
        written, equals, value = piece.rpartition("=")
        if equals:
            key = written.strip().lower().replace("-", "_")
            if key in values:
                raise InputError(f"{source}: {key:.60}: is set twice")
        values.setdefault(key, []).append(value.strip(" []()"))
    fields = {key: items if len(items) > 1 else items[0] for key, items in values.items()}
    return artefact.parse(fields, source)

"""Which `_mrsref` files belong to a scan of a BIDS data set."""

import json
import re
from contextlib import suppress
from pathlib import Path

from mrsistream.io.text import read_text

_NAME = re.compile(r"(.+)_(svs|unloc|mrsref)\.nii(\.gz)?", re.IGNORECASE)


def bids_references(path: Path) -> list[Path]:
    """In its folder: those that its sidecar names, or else the one of its own name, or else shared ones."""
    name = _NAME.fullmatch(path.name)
    if not name or name[2].lower() == "mrsref":
        return []
    found = {other: parts for other in path.parent.iterdir() if (parts := _NAME.fullmatch(other.name))}
    references = {other: parts[1] for other, parts in found.items() if parts[2].lower() == "mrsref"}
    scans = {parts[1] for other, parts in found.items() if other not in references}
    listed = _listed(path.with_name(f"{name[1]}_{name[2]}.json"))
    return sorted(
        [other for other in found if other.name in listed and other != path]
        or [other for other, stem in references.items() if stem == name[1]]
        or [other for other, stem in references.items() if stem not in scans and _serves(stem, name[1])]
    )


def _serves(reference: str, scan: str) -> bool:
    """It may leave out an entity such as `run`, and have its purpose in `acq`."""
    return {part for part in reference.split("_") if not part.startswith("acq-")} <= set(scan.split("_"))


def _listed(sidecar: Path) -> set[str]:
    with suppress(ValueError, KeyError, TypeError, RecursionError):
        uris = json.loads(read_text(sidecar))["ReferenceSignal"]
        return {re.split("[/:]", uri)[-1] for uri in ([uris] if isinstance(uris, str) else uris)}
    return set()

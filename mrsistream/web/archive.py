"""The scans in the store, as a list."""

from datetime import datetime
from functools import lru_cache
from pathlib import Path
from typing import Any

from mrsistream.io.store.scan_file import open_stored
from mrsistream.model.errors import InputError


def stored_paths(store: Path) -> list[Path]:
    """Newest first: a scan's name starts with its time."""
    return sorted(store.glob("*.h5"), reverse=True)


def find(store: Path, name: str) -> Path | None:
    """A name from a request is only ever compared with the store's own, and never made into a path."""
    return next((path for path in store.glob("*.h5") if path.stem == name), None)


def describe(path: Path) -> dict[str, Any]:
    try:
        return {"scan": path.stem, "started": _started(path.stem), **_read(path, path.stat().st_mtime_ns)}
    except (InputError, OSError, KeyError, ValueError) as error:
        return {"scan": path.stem, "error": str(error).removeprefix(f"{path}: ")}


@lru_cache(maxsize=256)
def _read(path: Path, _changed_ns: int) -> dict[str, Any]:
    with open_stored(path) as stored:
        entry, summary = stored.entry, stored.summary()
    return {
        **{
            name: getattr(entry.header, name)
            for name in ("protocol", "sequence", "nucleus", "te_ms", "tr_ms", "grid", "k_space")
        },
        "expected_transients": entry.header.expected_transients,
        "complete": entry.complete,
        **{name: summary.get(name) for name in ("transients", "accepted", "assessment")},
        "peak": None if entry.header.grid else summary.get("peak"),
    }


def _started(name: str) -> str | None:
    try:
        return datetime.strptime(name.partition("_")[0], "%Y%m%d-%H%M%S").isoformat(" ")
    except ValueError:
        return None  # renamed by hand

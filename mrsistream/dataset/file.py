"""A data set's HDF5 file. docs/reference/datasets.md gives the layout."""

import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, get_args

import h5py
import numpy as np
from pydantic import JsonValue

from mrsistream._version import __version__
from mrsistream.dataset.draws import Draw
from mrsistream.dataset.parts import Parts
from mrsistream.dataset.recipe import Recipe
from mrsistream.model.scan import Kind
from mrsistream.scanner.truth import Truth

FORMAT = "mrsistream-dataset"
FORMAT_VERSION = 1
_CHUNK_SAMPLES = 2**17  # 1 MiB, the size of HDF5's chunk cache
_TEXT = h5py.string_dtype()
_JSON = ("header", "truth", "transients")


def write_dataset(
    path: Path, recipe: Recipe, fingerprint: str, parts: Parts, on_scan: Callable[[], object]
) -> None:
    """Gather the parts, holding one scan in memory at a time. The caller moves the file into place."""
    with h5py.File(path, "w", libver=("v110", "v110"), locking=False) as file:
        file.attrs.update(
            format=FORMAT,
            format_version=FORMAT_VERSION,
            software_version=__version__,
            fingerprint=fingerprint,
            count=recipe.count,
        )
        file["recipe"] = recipe.text
        _create_samples(file, recipe.count, parts)
        columns = _create_columns(file, recipe)
        for number in range(recipe.subjects):
            subject = recipe.subject(number)
            for index in recipe.scans_of(number):
                record, plan = parts.read(index), recipe.plan(index)
                for kind, block in record.samples.items():
                    file[kind][(index, *map(slice, block.shape))] = block
                _write_per_transient(file, index, record.facts["truth"])
                row: dict[str, Any] = {name: json.dumps(record.facts[name]) for name in _JSON}
                row |= {name: record.facts["header"][name] for name in ("f0_mhz", "dwell_s", "receiver_ppm")}
                row |= {"subject": number, "sequence": subject.sequence, "phantom": subject.phantom}
                row |= {"seed": plan.seed, **_within("set", subject.settings)}
                for kind, values in plan.artefacts.items():
                    row |= _within(f"artefacts/{kind}", {"present": True, **values})
                for name, value in row.items():
                    as_json = columns[name].dtype == _TEXT and not isinstance(value, str)
                    columns[name][index] = json.dumps(value) if as_json else value
                on_scan()


def _create_samples(file: h5py.File, count: int, parts: Parts) -> None:
    shapes = {kind: np.zeros((count, 3), np.int32) for kind in get_args(Kind)}
    for index in range(count):
        for kind, shape in parts.read(index, with_samples=False).facts["shapes"].items():
            shapes[kind][index] = shape
    for kind, sizes in shapes.items():
        file[f"shape/{kind}"] = sizes
        largest = sizes.max(axis=0).tolist()
        if not all(largest):
            file.create_dataset(kind, (count, 0, 0, 0), np.complex64)
            continue
        # Chunks that fit the smallest scan: those that hold only padding are never written.
        transients, coils, points = sizes[sizes.all(axis=1)].min(axis=0).tolist()
        most = max(1, _CHUNK_SAMPLES // (coils * points))
        rows = max(rows for rows in range(1, most + 1) if transients % rows == 0)
        file.create_dataset(
            kind, (count, *largest), np.complex64, chunks=(1, rows, coils, points), fletcher32=True
        )


def _write_per_transient(file: h5py.File, index: int, truth: Truth) -> None:
    lists = {name: truth[name] for name in ("frequency_offsets_hz", "phase_offsets_deg", "amplitudes")}
    for kind in sorted({kind for suffered in truth["suffered"] for kind in suffered}):
        lists[f"suffered/{kind}"] = [suffered.get(kind, 0) for suffered in truth["suffered"]]
    group = file["per_transient"]
    for name, values in lists.items():
        group.require_dataset(name, file["signal"].shape[:2], np.float32)[index, : len(values)] = values


def _create_columns(file: h5py.File, recipe: Recipe) -> dict[str, h5py.Dataset]:
    types: dict[str, Any] = dict.fromkeys((*_JSON, "sequence", "phantom"), _TEXT)
    types |= dict.fromkeys(("f0_mhz", "dwell_s", "receiver_ppm"), np.float64)
    types |= dict.fromkeys(("subject", "seed"), np.int64)
    types |= _within("set", {key: _type_of(draw) for key, draw in recipe.settings.items()})
    for kind, draws in recipe.artefacts.items():
        own = {key: _type_of(draw) for key, draw in draws.items()}
        types |= _within(f"artefacts/{kind}", {"present": np.bool_, **own})
    for name in ("set", "artefacts", "per_transient/suffered"):
        file.create_group(name)
    return {
        name: file.create_dataset(
            name, (recipe.count,), dtype, fillvalue=np.nan if dtype is np.float64 else None
        )
        for name, dtype in types.items()
    }


def _within(group: str, values: Mapping[str, Any]) -> dict[str, Any]:
    return {f"{group}/{key.replace('/', '%2F')}": value for key, value in values.items()}


def _type_of(draw: Draw) -> Any:
    values: tuple[JsonValue, ...] = draw.probes()
    return np.float64 if all(isinstance(value, int | float) for value in values) else _TEXT


def fingerprint_of(path: Path) -> str | None:
    """That of the recipe which made this file, or None if it is no data set."""
    try:
        with h5py.File(path, "r") as file:
            return str(file.attrs["fingerprint"]) if file.attrs["format"] == FORMAT else None
    except (OSError, KeyError):
        return None

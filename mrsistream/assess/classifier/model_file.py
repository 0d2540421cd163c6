"""A forest on disk: a skops file that holds one dict of plain arrays.

skops writes it and can read it. We read it ourselves, since importing skops imports all of scikit-learn.
"""

import json
import zipfile
import zlib
from dataclasses import fields
from functools import cache
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np

from mrsistream.assess.classifier import features
from mrsistream.assess.classifier.forest import Forest
from mrsistream.assess.classifier.ratios import INPUT_NAMES
from mrsistream.io.atomic import replacing
from mrsistream.model.errors import InputError

FORMAT, FORMAT_VERSION = "mrsistream-qc", 1
SHIPPED = Path(__file__).with_name("simulated.skops")
TRUSTED_TYPES = ("builtins.dict", "numpy.ndarray")
MAX_BYTES = 256 * 2**20


@cache
def shipped_model() -> Forest:
    return load_model(SHIPPED)


def save_model(forest: Forest, path: Path) -> None:
    import skops.io

    content = {"format": FORMAT, "format_version": FORMAT_VERSION, "features_version": features.VERSION}
    content |= {field.name: getattr(forest, field.name) for field in fields(forest)}
    with replacing(path) as partial:
        arrays = {name: np.array(value) for name, value in content.items()}
        skops.io.dump(arrays, partial, compression=zipfile.ZIP_DEFLATED)
        load_model(partial)  # a skops that lays its files out anew must not replace a good model


def load_model(path: str | Path) -> Forest:
    if not Path(path).is_file():
        raise InputError(f"{path}: no such model file")
    try:
        arrays = _read_arrays(Path(path))
        if str(arrays["format"]) != FORMAT:
            raise ValueError("it has another format")
        if arrays["format_version"] > FORMAT_VERSION or arrays["features_version"] > features.VERSION:
            raise InputError(f"{path}: was made by a later release; upgrade mrsistream")
        low_mhz, high_mhz = map(float, arrays["f0_range_mhz"])
        plain: dict[str, Any] = {
            "artefacts": tuple(map(str, arrays["artefacts"])),
            "reach": float(arrays["reach"]),
            "f0_range_mhz": (low_mhz, high_mhz),
            "labels": str(arrays["labels"]),
        }
        forest = Forest(**{field.name: arrays[field.name] for field in fields(Forest)} | plain)
        _check(forest)
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, LookupError, TypeError, ValueError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(f"{path}: is not a model from `mrsistream qc train`: {cause}") from None
    return forest


def _read_arrays(path: Path) -> dict[str, Any]:
    with zipfile.ZipFile(path) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > MAX_BYTES:
            raise ValueError(f"it unpacks to over {MAX_BYTES // 2**20} MB")
        schema = _trusted(json.loads(archive.read("schema.json")))
        return {
            name: np.load(BytesIO(archive.read(_trusted(node)["file"])), allow_pickle=False)
            for name, node in dict(schema["content"]).items()
        }


def _trusted(node: Any) -> Any:
    kind = f"{node['__module__']}.{node['__class__']}"
    if kind not in TRUSTED_TYPES:
        raise ValueError(f"it holds the untrusted type {kind}")
    return node


def _check(forest: Forest) -> None:
    """Every walk must end at a leaf that has votes."""
    nodes, width = len(forest.feature), len(features.NAMES)
    forks = np.flatnonzero(forest.feature >= 0)
    leaves = forest.shares[forest.feature < 0]
    if not (
        all(
            one.dtype.kind == "i" and one.ndim == 1 for one in (forest.roots, forest.feature, forest.to_right)
        )
        and forest.threshold.shape == forest.to_right.shape == (nodes,)
        and forest.shares.shape == (nodes, 1 + len(forest.artefacts))
        and forest.examples.shape[1:] == forest.spread.shape == (width,)
        and forest.feature.max() < len(INPUT_NAMES)
        and 0 <= forest.roots.min() <= forest.roots.max() < nodes
        and np.all((forest.to_right[forks] > 1) & (forks + forest.to_right[forks] < nodes))
        and np.all((leaves >= 0) & (leaves <= 1))
        and leaves.any(axis=1).all()
    ):
        raise ValueError("its trees are damaged")

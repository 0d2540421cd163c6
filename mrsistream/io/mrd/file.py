"""MRD (ISMRMRD) version 1 in HDF5, with any rules in NAME.rules.toml beside the file."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from mrsistream.io.definitions import read_toml
from mrsistream.io.mrd.convert import Converter
from mrsistream.io.mrd.readout import Readout, checked_shape
from mrsistream.io.mrd.rules import MrdRules
from mrsistream.model.errors import InputError
from mrsistream.model.finding import remark
from mrsistream.model.scan import Scan

_MAX_READOUTS = 1_000_000
_BLOCK = 16


def recognises(path: Path, head: bytes) -> bool:
    return head.startswith(b"\x89HDF\r\n\x1a\n")


def read(path: Path) -> Scan:
    import h5py

    from mrsistream.io.hdf5 import open_hdf5

    with open_hdf5(path) as file:
        groups = {name: item for name, item in file.items() if isinstance(item, h5py.Group)}
        names = [name for name, group in groups.items() if "xml" in group and "data" in group]
        if not names:
            raise InputError("is HDF5, but holds no MRD header with raw readouts")
        if len(names) > 1 and "dataset" not in names:
            raise InputError(f"holds several MRD data sets ({', '.join(names)!r:.100}); save one to a file")
        group = groups["dataset" if "dataset" in names else names[0]]
        xml = group["xml"][(0,) * group["xml"].ndim]
        converter = Converter(bytes(xml), _rules_beside(path))
        if len(names) > 1:
            converter.findings.append(
                remark("left-out", "of several MRD data sets, only the one named dataset is read")
            )
        transients = [one for readout in _readouts(group["data"]) for one in converter.add(readout)]
    transients += converter.flush()
    if converter.header is None:
        raise InputError(
            "; ".join(["holds no readouts of a spectroscopy scan", *map(str, converter.findings)])
        )
    return Scan(converter.header, tuple(transients), tuple(converter.findings))


def _rules_beside(path: Path) -> MrdRules:
    for name in (path.name, path.stem):
        if (beside := path.with_name(f"{name}.rules.toml")).is_file():
            return MrdRules.parse(read_toml(beside), str(beside))
    return MrdRules()


def _readouts(records: Any) -> Iterator[Readout]:
    if len(records) > _MAX_READOUTS:
        raise InputError(f"at most {_MAX_READOUTS} readouts (got {len(records)})")
    for start in range(0, len(records), _BLOCK):
        for number, record in enumerate(records[start : start + _BLOCK], start):
            shape = checked_shape(record["head"])
            values = np.ascontiguousarray(record["data"], np.float32)
            if values.size != 2 * shape[0] * shape[1]:
                raise InputError(
                    f"readout {number}: its header says {shape[0]} x {shape[1]} samples, "
                    f"but it has {values.size // 2}"
                )
            yield Readout(record["head"], values.view(np.complex64).reshape(shape))

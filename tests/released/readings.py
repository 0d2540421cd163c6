"""What a fixture holds, as plain values. Release 1's own readings are frozen in readings-1.json.gz."""

import zlib
from pathlib import Path

import mrsistream
from tests.released.running import run

SHOWN_BY = {"sequences": "sequence", "phantoms": "phantom", "qa": "qa show"}
LABELS = ("kind", "condition", "phase_step", "time_s", "cell")


def scan_reading(path):
    scan = mrsistream.open_scan(path)
    transients = [
        {name: getattr(one, name) for name in LABELS} | {"samples": f"{zlib.crc32(one.samples.tobytes()):x}"}
        for one in scan.transients
    ]
    return {"header": scan.header.model_dump(mode="json"), "transients": transients}


def reading(path):
    if not path.endswith(".toml"):
        return scan_reading(path)
    answer = run(f"{SHOWN_BY[Path(path).parent.name]} {path}")
    return {key: value for key, value in answer.items() if key != "warnings"}


def leaves(value, path=""):
    """(path, value) of all within. A list gives its length too, so that only an object can gain anything."""
    if isinstance(value, dict):
        for key, item in value.items():
            yield from leaves(item, f"{path}.{key}")
    elif isinstance(value, list | tuple):
        yield f"{path}.length", str(len(value))
        for index, item in enumerate(value):
            yield from leaves(item, f"{path}[{index}]")
    else:
        yield path, value

"""What the worker processes do. Each job imports its own libraries, which the server then need not hold."""

import json
import tempfile
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mrsistream.online.averager import average_scan
from mrsistream.online.results import Result, Verdict
from mrsistream.stream.publisher import SCHEMA_VERSION, verdict_fields
from mrsistream.stream.store import read_stored_scan

if TYPE_CHECKING:
    from mrsistream.online.snapshot import Snapshot


def story(source: "Snapshot | Result | Path", target_snr: float | None) -> bytes:
    from mrsistream.online.story import tell

    if isinstance(source, Path):
        source = _stored_result(source)
    result = source if isinstance(source, Result) else source.result()
    told = tell(result)
    fields = {
        "schema_version": SCHEMA_VERSION,
        "story": told.as_json(),
        "transients": transient_columns(result.verdicts),
        "target_snr": target_snr,
        "time_left_s": told.time_left_s(target_snr) if target_snr else None,
    }
    return json.dumps(fields, allow_nan=False, separators=(",", ":")).encode()


def transient_columns(verdicts: Sequence[Verdict]) -> dict[str, list[Any]]:
    rows = [verdict_fields(verdict) for verdict in verdicts]
    return {name: [row[name] for row in rows] for name in rows[0]} if rows else {}


def report(path: Path) -> bytes:
    from mrsistream.report.scan_report import scan_report_html

    return scan_report_html(_stored_result(path), path.stem).encode()


def average(path: Path) -> bytes:
    from mrsistream.online.export import write_average

    with tempfile.TemporaryDirectory() as folder:
        write_average(file := Path(folder, "average.nii.gz"), _stored_result(path))
        return file.read_bytes()


def _stored_result(path: Path) -> Result:
    return _process(path, path.stat().st_mtime_ns)


@lru_cache(maxsize=1)
def _process(path: Path, _changed_ns: int) -> Result:
    return average_scan(read_stored_scan(path))

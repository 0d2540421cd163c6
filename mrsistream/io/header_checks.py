"""A header as the user corrects it, without times that cannot be, and with its garbled text named."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from mrsistream.io.options import ReadOptions
from mrsistream.io.text import looks_garbled
from mrsistream.model.finding import Finding, doubt, remark
from mrsistream.model.scan import Scan, ScanHeader, noting

# For each time: its name, the range that is likely, and the most that is possible; all in ms.
_TIMES = {
    "te_ms": ("an echo time", 0.1, 2e3, 1e4),
    "tm_ms": ("a mixing time", 0.1, 5e3, 1e4),
    "tr_ms": ("a repetition time", 1.0, 3e5, 1e6),
}


def checked(scan: Scan, options: ReadOptions) -> Scan:
    fields, findings = overridden(dict(scan.header), options)
    findings += [
        remark(
            "header",
            f"{field}: {text!r:.60} may be garbled, as its code page is unknown; no number is affected",
        )
        for field, text in fields.items()
        if isinstance(text, str) and looks_garbled(text)
    ]
    transients = scan.transients
    if options.conjugate:
        transients = tuple(replace(one, samples=one.samples.conj()) for one in transients)
    header = scan.header if fields == dict(scan.header) else ScanHeader.parse(fields, "")
    return _with_possible_times(noting(replace(scan, header=header, transients=transients), *findings))


def overridden(fields: Mapping[str, Any], options: ReadOptions) -> tuple[dict[str, Any], list[Finding]]:
    """A header's fields with the user's values, and a warning for each that the file contradicts."""
    given = options.model_dump(include={"dwell_s", "f0_mhz", "nucleus"}, exclude_none=True)
    result, findings = {**fields, **given}, []
    for field, value in given.items():
        held = fields.get(field)
        if held and held != value and (field == "nucleus" or not math.isclose(held, value, rel_tol=1e-3)):
            findings.append(remark("header", f"{field}: the file says {held}, but {value} is used, as asked"))
    if result.get("nucleus") != fields.get("nucleus"):
        result.pop("receiver_ppm", None)
    return result, findings


def _with_possible_times(scan: Scan) -> Scan:
    """An impossible time becomes unknown, or a converted file would hand it on with no warning."""
    header, findings = scan.header, []
    for field, (name, least, most, possible) in _TIMES.items():
        time_ms = getattr(header, field)
        if not time_ms or least <= time_ms <= most:
            continue
        message = f"{field}: {name} of {time_ms:,.10g} ms is unlikely; the file may use another unit"
        if not 0 < time_ms <= possible:
            header = header.model_copy(update={field: None})
            message += ", so it is treated as unknown"
        findings.append(doubt("header", message))
    return noting(replace(scan, header=header), *findings)

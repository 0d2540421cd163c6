"""A header as the user corrects it, and without times that cannot be."""

import math
from dataclasses import replace

from mrsistream.io.options import ReadOptions
from mrsistream.model.scan import Scan, ScanHeader

# For each time: its name, the range that is likely, and the most that is possible; all in ms.
_TIMES = {
    "te_ms": ("an echo time", 0.1, 2e3, 1e4),
    "tm_ms": ("a mixing time", 0.1, 5e3, 1e4),
    "tr_ms": ("a repetition time", 1.0, 3e5, 1e6),
}


def checked(scan: Scan, options: ReadOptions) -> Scan:
    return _with_possible_times(_overridden(scan, options))


def _overridden(scan: Scan, options: ReadOptions) -> Scan:
    header, warnings = scan.header, list(scan.warnings)
    given = options.model_dump(include={"dwell_s", "f0_mhz", "nucleus"}, exclude_none=True)
    for field, value in given.items():
        held = getattr(header, field)
        if held != value and (field == "nucleus" or not math.isclose(held, value, rel_tol=1e-3)):
            warnings.append(f"{field}: the file says {held}, but {value} is used, as asked")
    if given:
        stale = {"receiver_ppm"} if given.get("nucleus", header.nucleus) != header.nucleus else set()
        header = ScanHeader.parse(header.model_dump(exclude=stale) | given, "")
    transients = scan.transients
    if options.conjugate:
        transients = tuple(replace(one, samples=one.samples.conj()) for one in transients)
    return Scan(header, transients, tuple(warnings))


def _with_possible_times(scan: Scan) -> Scan:
    """An impossible time becomes unknown, or a converted file would hand it on with no warning."""
    header, warnings = scan.header, list(scan.warnings)
    for field, (name, least, most, possible) in _TIMES.items():
        time_ms = getattr(header, field)
        if not time_ms or least <= time_ms <= most:
            continue
        warning = f"{field}: {name} of {time_ms:,.10g} ms is unlikely; the file may use another unit"
        if not 0 < time_ms <= possible:
            header = header.model_copy(update={field: None})
            warning += ", so it is treated as unknown"
        warnings += [warning] * (warning not in warnings)
    return Scan(header, scan.transients, tuple(warnings))

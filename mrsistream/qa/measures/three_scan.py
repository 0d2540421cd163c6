"""The three-scan test of Slotboom 1991 against B1, from the outer (W) and inner (N) liquid's areas.

Scan 1 is a plain FID, 2 the sequence without selection gradients, and 3 the sequence with them.
"""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mrsistream.qa.measures.base import Analysed, Measured, NotMeasuredError, Scans
from mrsistream.qa.measures.liquids import liquids, present
from mrsistream.qa.record import Curve

NITROMETHANE_PPM = 4.16
"""At 20 °C, on an axis that has water at 4.65 ppm."""
_B1 = re.compile(r"(?<![a-z0-9])b1[ _=:-]*(\d{1,3}(?:[.,]\d+)?)", re.IGNORECASE)
_NOMINAL = 100.0

_Value = tuple[float, float]
"""With its relative SD."""


def b1_percent(name: str) -> float | None:
    """No standard header holds the transmitter's setting, so the operator puts it in the series' name."""
    found = _B1.search(name)
    if found is None:
        return None
    number = float(found[1].replace(",", "."))
    return round(100 * number, 3) if number < 5 else number


def _by_b1(scans: Scans) -> dict[float, Analysed]:
    found: dict[float, Analysed] = {}
    for scan in scans:
        percent = b1_percent(f"{scan.header.protocol or ''} {scan.header.sequence or ''}")
        percent = _NOMINAL if percent is None else percent
        if found.setdefault(percent, scan) is not scan:
            raise NotMeasuredError(
                f"{found[percent].name} and {scan.name} both count as B1 {percent:g}%: "
                "put the transmitter's setting in each series' name, as in 'B1 80'"
            )
    return found


def _total(scan: Analysed, line_ppm: float) -> _Value:
    water, inner = liquids(scan, line_ppm)
    total = present(water, scan).value + inner.value
    return total, float(np.hypot(water.uncertainty, inner.uncertainty)) / total


def _signal(fid: Analysed, unselected: Analysed, line_ppm: float) -> _Value:
    (first, first_sd), (second, second_sd) = _total(fid, line_ppm), _total(unselected, line_ppm)
    return second / first, float(np.hypot(first_sd, second_sd))


def _suppression(fid: Analysed, selected: Analysed, line_ppm: float) -> _Value:
    first, (third, inner) = present(liquids(fid, line_ppm)[0], fid), liquids(selected, line_ppm)
    present(inner, selected)  # an empty voxel suppresses everything
    if not third.detected:
        least = first.value / (third.value + 3 * third.uncertainty)
        raise NotMeasuredError(
            f"the outer water is too faint to measure in {selected.name}: W1/W3 > {least:.3g}"
        )
    relative_sd = np.hypot(first.uncertainty / first.value, third.uncertainty / third.value)
    return first.value / third.value, float(relative_sd)


def _against_b1(name: str, label: str, levels: set[float], at: Callable[[float], _Value]) -> Measured:
    """The value at nominal B1, and the curve."""
    points, gaps = {}, []
    for percent in sorted(levels):
        try:
            points[percent] = at(percent)
        except NotMeasuredError as error:
            gaps.append(f"At B1 {percent:g}%, {error}.")
    curve = Curve(
        name=name,
        label=label,
        x_label="B1",
        x_unit="%",
        y_unit="ratio",
        x=tuple(points),
        y=tuple(value for value, _ in points.values()),
        y_uncertainty=tuple(value * sd for value, sd in points.values()),
    )
    curves = (curve,) if len(points) > 1 else ()
    if _NOMINAL not in points:
        return Measured(None, None, " ".join(["There is no value at B1 100%.", *gaps]), curves)
    value, sd = points[_NOMINAL]
    return Measured(value, value * sd, " ".join(gaps), curves)


def signal_efficiency(fid: Scans, unselected: Scans, *, line_ppm: float = NITROMETHANE_PPM) -> Measured:
    """(W2 + N2) / (W1 + N1)."""
    second = _by_b1(unselected)
    return _against_b1(
        "signal_efficiency",
        "Signal efficiency",
        set(second),
        lambda b1: _signal(fid[0], second[b1], line_ppm),
    )


def suppression_efficiency(fid: Scans, selected: Scans, *, line_ppm: float = NITROMETHANE_PPM) -> Measured:
    """W1 / W3."""
    third = _by_b1(selected)
    return _against_b1(
        "suppression_efficiency",
        "Suppression efficiency",
        set(third),
        lambda b1: _suppression(fid[0], third[b1], line_ppm),
    )


def overall_performance(
    fid: Scans, unselected: Scans, selected: Scans, *, line_ppm: float = NITROMETHANE_PPM
) -> Measured:
    second, third = _by_b1(unselected), _by_b1(selected)

    def product(b1: float) -> _Value:
        signal, suppression = _signal(fid[0], second[b1], line_ppm), _suppression(fid[0], third[b1], line_ppm)
        return signal[0] * suppression[0], float(np.hypot(signal[1], suppression[1]))

    measured = _against_b1(
        "overall_performance", "Overall performance", second.keys() & third.keys(), product
    )
    note = "The product of the two efficiencies, so that higher is better; the review prints their quotient."
    return replace(measured, note=f"{note} {measured.note}".strip())

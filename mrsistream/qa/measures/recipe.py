"""Fitted ratios against the recipe of the Braino phantom."""

import math
from weakref import WeakKeyDictionary

from mrsistream.fit.quantify import Quantified, quantify
from mrsistream.fit.result import SUMS
from mrsistream.model.errors import InputError
from mrsistream.model.finding import about, without_flags
from mrsistream.phantom.phantom import load_phantom
from mrsistream.qa.measures.base import Analysed, Measured, NotMeasuredError, Scans
from mrsistream.scanner.truth import TRUTH_KEY

_PHANTOM = "braino"
# Beyond these the result would hang on the recipe's relaxation times, which are assumed.
_LONGEST_TE_MS, _SHORTEST_TR_MS = 50, 1000
_fits: WeakKeyDictionary[Analysed, Quantified] = WeakKeyDictionary()
"""A check for each ratio asks for the same fit."""


def braino_ratio(scans: Scans, *, metabolite: str, declared: bool = False) -> Measured:
    """How far the ratio to creatine lies from the recipe's, in percent, allowing for relaxation."""
    scan = scans[0]
    if not (declared or _is_braino(scan)):
        raise NotMeasuredError("not applicable: the phantom is not declared to be Braino (--phantom)")
    signals = _expected_signals(scan)
    expected = sum(signals.get(part, 0.0) for part in SUMS.get(metabolite, (metabolite,))) / signals["Cr"]
    if not expected:
        raise NotMeasuredError(f"Braino holds no {metabolite}")
    if scan not in _fits:
        try:
            _fits[scan] = quantify(scan.result, phantom=True, molecules=list(signals))
        except InputError as error:
            raise NotMeasuredError(f"{scan.name} cannot be fitted: {without_flags(error)}") from None
    fit = _fits[scan].fit
    if (found := fit.ratio(metabolite)) is None:
        raise NotMeasuredError(f"creatine is not detected in {scan.name}")
    ratio, bound = found
    return Measured(
        100 * (ratio / expected - 1),
        100 * bound * math.sqrt(max(fit.fit_quality, 1)) / expected,  # misfit counts as noise
        f"{ratio:.3f}, for {expected:.3f} by the recipe",
        findings=tuple(about(scan.name, _fits[scan].model.basis.findings)),
    )


def _is_braino(scan: Analysed) -> bool:
    truth = scan.header.extra.get(TRUTH_KEY)
    return isinstance(truth, dict) and truth.get("phantom") == _PHANTOM


def _expected_signals(scan: Analysed) -> dict[str, float]:
    """Each metabolite's concentration, times the share of it that relaxation leaves."""
    te_ms, tr_ms, tm_ms = scan.header.te_ms, scan.header.tr_ms, scan.header.tm_ms or 0
    if not te_ms or not tr_ms or te_ms > _LONGEST_TE_MS or tr_ms < _SHORTEST_TR_MS:
        raise NotMeasuredError(f"needs a TE up to {_LONGEST_TE_MS} ms and a TR from {_SHORTEST_TR_MS} ms")
    return {
        one.name: one.concentration_mm
        * math.exp(-te_ms / 1000 / one.t2_s - tm_ms / 1000 / one.t1_s)
        * -math.expm1(-tr_ms / 1000 / one.t1_s)
        for one in load_phantom(_PHANTOM).compartments[0].solutes
        if one.name != "water"
    }

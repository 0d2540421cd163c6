"""Those of the measures of Bovée 1995 that need oil in water, or a row of vials."""

from collections.abc import Sequence

import numpy as np
from pydantic import PositiveFloat

from mrsistream.dsp.lines import find_lines
from mrsistream.dsp.noise import acquired_points, measure_noise
from mrsistream.dsp.peaks import measure_line
from mrsistream.model.arrays import FloatArray
from mrsistream.qa.measures.area import line_areas
from mrsistream.qa.measures.base import Analysed, Measured, NotMeasuredError, Scans, require_same_timing
from mrsistream.qa.measures.liquids import OIL_PPM, liquids, present, spread
from mrsistream.qa.measures.spectrum import water_signal
from mrsistream.qa.record import Curve

_LEAST_LEVELS = 3
_NEAR_PPM = 0.5


def relative_yields(amounts: FloatArray, signals: FloatArray) -> FloatArray:
    """Signal per amount, over its mean: all 1 where the response is proportional."""
    yields = signals / amounts
    return np.asarray(yields / yields.mean())


def _linearity(of: str, unit: str, amounts: FloatArray, signals: FloatArray, sds: FloatArray) -> Measured:
    """The largest departure from proportionality, in percent."""
    if len(np.unique(amounts.round(3))) < _LEAST_LEVELS:
        raise NotMeasuredError(f"it needs at least {_LEAST_LEVELS} different {of}s")

    def worst(values: FloatArray) -> float:
        return 100 * float(np.abs(relative_yields(amounts, values) - 1).max())

    order, yields = np.argsort(amounts), relative_yields(amounts, signals)
    curve = Curve(
        name=f"signal_per_{of}",
        label=f"Signal per {of}, over its mean",
        x_label=of.capitalize(),
        x_unit=unit,
        y_unit="ratio",
        x=tuple(amounts[order]),
        y=tuple(yields[order]),
        y_uncertainty=tuple((yields * sds / signals)[order]),
    )
    return Measured(worst(signals), spread(worst, signals, sds), curves=(curve,))


def oil_linearity(sizes: Scans, *, line_ppm: float = OIL_PPM) -> Measured:
    require_same_timing(sizes)
    areas = [present(liquids(scan, line_ppm)[1], scan) for scan in sizes]
    signals, sds = np.array([(area.value, area.uncertainty) for area in areas]).T
    return _linearity("volume", "ml", np.array([scan.volume_ml for scan in sizes]), signals, sds)


def _in_a_row(vials: Scans, concentrations_mm: Sequence[float]) -> list[Analysed]:
    if len(vials) != len(concentrations_mm):
        raise NotMeasuredError(f"there are {len(vials)} scans for {len(concentrations_mm)} vials")
    row = sorted(vials, key=lambda scan: scan.position_mm[0])
    if (np.diff([scan.position_mm[0] for scan in row]) < row[0].voxel_mm[0] / 2).any():
        raise NotMeasuredError("two of the scans lie in the same vial")
    return row


def concentration_linearity(
    vials: Scans, *, concentrations_mm: list[PositiveFloat], line_ppm: float = 2.01
) -> Measured:
    """The vials count from left to right. Each one's own water cancels the coil's sensitivity there."""
    ratios = []
    for scan in _in_a_row(vials, concentrations_mm):
        line, water_per_ml = present(line_areas(scan, [line_ppm])[0], scan), water_signal([scan]).value
        if not water_per_ml:
            raise NotMeasuredError(f"{scan.name} has no water in its reference")
        # Without the estimated wings, which are alike in every vial and would only add noise.
        ratios.append(np.array([line.value, line.uncertainty]) * line.share / (water_per_ml * scan.volume_ml))
    signals, sds = np.array(ratios).T
    return _linearity("concentration", "mM", np.array(concentrations_mm), signals, sds)


def specific_snr(vials: Scans, *, concentrations_mm: list[PositiveFloat]) -> Measured:
    """The SNR of one transient, per mM and per ml, as the mean over the vials."""
    values = []
    for scan, concentration_mm in zip(_in_a_row(vials, concentrations_mm), concentrations_mm, strict=True):
        peak = scan.finished.peak
        if peak is None or peak.snr is None:
            raise NotMeasuredError(f"{scan.name} gives no SNR")
        values.append(peak.snr / (concentration_mm * scan.volume_ml * np.sqrt(scan.accepted)))
    sd = float(np.std(values, ddof=1) / np.sqrt(len(values))) if len(values) > 1 else None
    note = (
        ""
        if len(vials[0].result.verdicts) > 1
        else "The files hold one FID each, which counts as one transient."
    )
    return Measured(float(np.mean(values)), sd, note)


def _summit_ppm(scan: Analysed, near_ppm: float) -> float:
    fid = scan.result.averages[scan.result.condition].screened
    fid = fid[: acquired_points(fid)].astype(complex)
    noise_sd = measure_noise(fid, scan.header).sd
    lines = find_lines(fid, scan.header, noise_sd)
    line = next((line for line in lines if abs(line.ppm - near_ppm) < _NEAR_PPM), None)
    shape = measure_line(fid, scan.header, line, noise_sd, lines) if line else None
    if shape is None:
        raise NotMeasuredError(f"the line near {near_ppm:.1f} ppm in {scan.name} cannot be measured")
    return shape.ppm


def shift_difference(localised: Scans, unlocalised: Scans, *, line_ppm: float = OIL_PPM) -> Measured:
    """Water's distance from the inner liquid's line: localised less unlocalised."""

    def apart_ppm(scan: Analysed) -> float:
        water, inner = (_summit_ppm(scan, present(area, scan).ppm) for area in liquids(scan, line_ppm))
        return water - inner

    within, without = apart_ppm(localised[0]), apart_ppm(unlocalised[0])
    return Measured(within - without, note=f"Localised {within:.3f} ppm, unlocalised {without:.3f} ppm.")


def oil_efficiency(
    localised: Scans, unlocalised: Scans, *, t2_ms: PositiveFloat, line_ppm: float = OIL_PPM
) -> Measured:
    """The inner liquid's signal in the localised scan over that in the FID, both taken back to TE 0."""
    scan, fid = localised[0], unlocalised[0]
    if scan.header.te_ms is None:
        raise NotMeasuredError(f"{scan.name} does not give its echo time")
    (water, part), whole = liquids(scan, line_ppm), present(liquids(fid, line_ppm)[1], fid)
    scale = float(np.exp((scan.header.te_ms - (fid.header.te_ms or 0)) / t2_ms)) / whole.value
    value = present(part, scan).value * scale
    sd = float(np.hypot(part.uncertainty * scale, value * whole.uncertainty / whole.value))
    facts = {
        "selection_efficiency": value,
        "selection_efficiency_uncertainty": sd,
        "contamination": water.value / (water.value + part.value),
    }
    return Measured(value, sd, f"Corrected for a T2 of {t2_ms:g} ms.", facts={scan.name: facts})


def water_tenth_width(scans: Scans) -> Measured:
    water = scans[0].finished.water
    if water is None or water.tenth_width_hz is None or water.linewidth_hz is None:
        raise NotMeasuredError("it needs an unsuppressed water line whose decay the acquisition shows")
    ratio = water.tenth_width_hz / water.linewidth_hz
    return Measured(water.tenth_width_hz, note=f"{ratio:.2f} times that at half height; a Lorentzian has 3.")

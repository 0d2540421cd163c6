"""A line's size along a series, and the T2, T1, diffusion coefficient or B1 that it gives."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from mrsistream.dsp.noise import acquired_points, measure_noise
from mrsistream.model.arrays import ComplexArray, FloatArray
from mrsistream.model.axes import time_axis_s, to_spectrum
from mrsistream.model.finding import Finding, doubt, remark
from mrsistream.model.scan import ScanHeader
from mrsistream.model.settings import Settings, quantity_of

_WIDTHS, _LEAST_BINS = 2.5, 6  # to either side of the line
_STRONG_SDS, _ROUNDS = 20.0, 6
_MOST_BY_UNIT = {"ms": 30_000.0, "µm²/ms": 10.0}  # several times that of free water
_MOST_ERROR = 0.5
_POOR_MISFIT = 0.05  # of the largest step


@dataclass(frozen=True)
class _Law:
    quantity: str
    unit: str
    formula: str
    terms: Callable[[FloatArray, float], list[FloatArray]]
    """At the steps' values, for a trial value. Their sizes are fitted linearly."""
    trials: Callable[[FloatArray], FloatArray]


def _times(x: FloatArray) -> FloatArray:
    return np.asarray(np.geomspace(0.01, 100, 81) * np.ptp(x))


_LAWS = {
    "TE": _Law("T2", "ms", "A exp(-TE / T2)", lambda x, t: [np.exp(-(x - x.min()) / t)], _times),
    "TM": _Law("T1", "ms", "A exp(-TM / T1)", lambda x, t: [np.exp(-(x - x.min()) / t)], _times),
    "TI": _Law("T1", "ms", "A - B exp(-TI / T1)", lambda x, t: [np.ones_like(x), np.exp(-x / t)], _times),
    "TR": _Law("T1", "ms", "A (1 - exp(-TR / T1))", lambda x, t: [-np.expm1(-x / t)], _times),
    "b": _Law(
        "D",
        "µm²/ms",
        "A exp(-b D)",
        lambda x, d: [np.exp(-x * d / 1000)],
        lambda x: 1000 * _times(x) / np.ptp(x) ** 2,
    ),
    "flip angle": _Law(
        "B1",
        "of nominal",
        "A sin(B1 flip angle)",
        lambda x, b1: [np.sin(b1 * np.radians(x))],
        lambda _: np.linspace(0.3, 2.5, 111),
    ),
}


@dataclass(frozen=True)
class SeriesFit:
    quantity: str
    value: float
    error: float
    """One SD: from the noise, or from the steps' scatter about the curve where that is larger."""
    unit: str
    formula: str

    def __str__(self) -> str:
        digits = max(0, 1 - int(np.floor(np.log10(max(self.error, 1e-4 * self.value)))))
        return f"{self.quantity} {self.value:.{digits}f} ± {self.error:.{digits}f} {self.unit}"


@dataclass(frozen=True, eq=False)
class Series:
    names: tuple[str | None, ...]
    settings: tuple[Settings, ...]
    amplitudes: FloatArray
    """The line's size at time zero, with its sign."""
    errors: FloatArray
    axis: str = "step"
    x: FloatArray | None = None
    """The setting that varies, in the unit of `axis`; None unless that is one number."""
    fit: SeriesFit | None = None
    curve: tuple[FloatArray, FloatArray] | None = None
    findings: tuple[Finding, ...] = ()
    inverted: bool = False
    """Whether the measured step is upside down."""

    def as_json(self) -> dict[str, Any]:
        steps = zip(self.names, self.settings, self.amplitudes.tolist(), self.errors.tolist(), strict=True)
        return {
            "steps": [
                {"name": name, "settings": dict(own), "amplitude": size, "error": sd}
                for name, own, size, sd in steps
            ],
            "fit": self.fit and asdict(self.fit),
        }


def measure_series(
    steps: Mapping[str | None, tuple[Settings, ComplexArray]],
    measured: str | None,
    varies: tuple[str, ...],
    line: tuple[float, float],
    header: ScanHeader,
) -> Series:
    """`line` is (ppm, width in Hz) in the step `measured`, which is taken to be upright."""
    names, settings = tuple(steps), tuple(own for own, _ in steps.values())
    centre_hz = (header.receiver_ppm - line[0]) * header.f0_mhz
    rate = _size_of_line(steps[measured][1], np.pi * (2j * centre_hz - line[1]), header)[2]
    sizes, errors, _ = np.array([_size_of_line(fid, rate, header) for _, fid in steps.values()]).T
    errors, turned = errors.real, sizes * np.exp(-1j * np.angle(sizes[names.index(measured)]))
    # Where the phase is known, a step that has strayed from the shared one keeps its size.
    amplitudes = np.where(np.abs(turned) > 5 * errors, np.abs(turned) * np.sign(turned.real), turned.real)
    values = [own.get(varies[0]) for own in settings] if len(varies) == 1 else [None]
    if not all(isinstance(value, int | float) for value in values):
        return Series(names, settings, amplitudes, errors)
    quantity = quantity_of(varies[0])
    x, axis = (
        quantity.per_stored * np.array(values, float),
        f"{quantity.name} ({quantity.unit})".removesuffix(" ()"),
    )
    if (law := _LAWS.get(quantity.name)) is None:
        return Series(names, settings, amplitudes, errors, axis, x)
    if law.quantity == "T2":  # no echo time inverts a singlet, but each may have a phase of its own
        amplitudes = np.where(np.abs(turned) > 5 * errors, np.abs(turned), amplitudes)
    inverted = quantity.name == "TI" and bool(amplitudes[x.argmax()] < amplitudes[x.argmin()])
    amplitudes = -amplitudes if inverted else amplitudes  # magnetisation only ever recovers upwards
    # Under STEAM, recovery starts only at the last pulse.
    idle_ms = header.tm_ms + (header.te_ms or 0) / 2 if quantity.name == "TR" and header.tm_ms else 0.0
    fit, curve, findings = _fit(law, x - idle_ms, amplitudes, errors)
    curve = curve and (curve[0] + idle_ms, curve[1])
    return Series(names, settings, amplitudes, errors, axis, x, fit, curve, findings, inverted)


def _size_of_line(fid: ComplexArray, rate: complex, header: ScanHeader) -> tuple[complex, float, complex]:
    """The size, its error and the rate of exp(rate t) on a sloping baseline.

    A strong line gets a width and frequency of its own, or a change of shim would pass for relaxation.
    """
    fid = fid[: max(acquired_points(fid), 16)].astype(complex)
    time_s, width_hz = time_axis_s(fid.size, header.dwell_s), -rate.real / np.pi
    apart_hz = np.fft.fftshift(np.fft.fftfreq(fid.size, header.dwell_s)) - rate.imag / (2 * np.pi)
    near = np.abs(apart_hz) <= max(_WIDTHS * width_hz, _LEAST_BINS / (fid.size * header.dwell_s))
    spectrum, sd = to_spectrum(fid)[near], measure_noise(fid, header).sd

    def solve(rate: complex, orders: int) -> tuple[ComplexArray, float]:
        shapes = to_spectrum(np.array([time_s**order * np.exp(rate * time_s) for order in range(orders)]))
        estimators = np.linalg.pinv(np.array([*shapes, np.ones(fid.size), apart_hz]).T[near])
        return estimators @ spectrum, sd * float(np.linalg.norm(estimators[0]))

    (size, *_), error = solve(rate, 1)
    if abs(size) < _STRONG_SDS * error:
        return size, error, rate
    for _ in range(_ROUNDS):  # Gauss-Newton, in steps that cannot turn the decay into growth
        (size, slope, *_), error = solve(rate, 2)
        step = slope / size
        rate += step * min(1, -rate.real / 2 / max(abs(step), 1e-12))
    return size, error, rate


def _fit(
    law: _Law, x: FloatArray, y: FloatArray, sd: FloatArray
) -> tuple[SeriesFit | None, tuple[FloatArray, FloatArray] | None, tuple[Finding, ...]]:
    free = 1 + len(law.terms(x, 1.0))
    if len(set(x.tolist())) < free or not y.any():
        return None, None, (remark("series", f"{law.quantity} needs at least {free} different steps."),)
    sd = np.maximum(sd, 1e-6 * np.abs(y).max())

    def sizes(value: float) -> FloatArray:
        return np.asarray(np.linalg.lstsq(np.transpose(law.terms(x, value)) / sd[:, None], y / sd)[0])

    def misfit(logarithm: FloatArray) -> FloatArray:
        value = float(np.exp(logarithm[0]))
        return np.asarray((y - sizes(value) @ np.array(law.terms(x, value))) / sd)

    trials = np.log(law.trials(x))
    start = min(trials[1:-1], key=lambda one: float(np.sum(misfit(np.array([one])) ** 2)))
    found = least_squares(misfit, [start], bounds=(trials[0], trials[-1]))
    value, scatter = float(np.exp(found.x[0])), np.sum(found.fun**2) / max(len(x) - free, 1)
    error = value * float(np.sqrt(max(scatter, 1) / max(np.sum(found.jac**2), 1e-30)))
    if error > _MOST_ERROR * value or found.active_mask[0]:
        return None, None, (doubt("series", f"The steps do not settle {law.quantity}, so none is given."),)
    if value > _MOST_BY_UNIT.get(law.unit, np.inf):
        message = f"{law.quantity} would be {value:.3g} {law.unit}, so none is given: check the steps' unit."
        return None, None, (doubt("series", message),)
    dense = np.linspace(x.min(), x.max(), 200)
    poor = scatter > 9 and np.abs(found.fun * sd).max() > _POOR_MISFIT * np.abs(y).max()
    findings = [
        doubt("series", f"The steps do not follow {law.formula}, so {law.quantity} is only a rough figure.")
    ] * bool(poor)
    curve = dense, sizes(value) @ np.array(law.terms(dense, value))
    return SeriesFit(law.quantity, value, error, law.unit, law.formula), curve, tuple(findings)

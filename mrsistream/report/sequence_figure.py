"""A sequence's timing diagram and slice profiles."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mrsistream.model.scan import WATER_PPM
from mrsistream.physics.events import Crusher, Delay, Event, Gradient, ShapedPulse
from mrsistream.physics.pulses.pulse import PROTON_MHZ_PER_T
from mrsistream.sequence.build import shot_steps
from mrsistream.sequence.profiles import displacement_per_ppm, slice_profile
from mrsistream.sequence.spec import SequenceSpec
from mrsistream.sequence.steps import Step, play

_BLUE, _ORANGE, _GREEN, _GREY = "#0072b2", "#d55e00", "#009e73", "#666666"
_LIPID_PPM = 1.3


def sequence_figure(sequence: SequenceSpec) -> Figure:
    """Time 0 is the centre of the excitation. An edited sequence is drawn in its last condition."""
    steps = shot_steps(sequence, sequence.conditions[-1], suppress=False)
    suppression = shot_steps(sequence, sequence.conditions[-1])[: -len(steps)]
    selected = sorted({step.slab.axis for step in steps if step.slab})
    heights = [1.5] * bool(suppression) + [5.0 if selected else 3.0] + [2.5] * bool(selected)
    figure = Figure(figsize=(10, sum(heights) + 0.4), layout="constrained")
    panels = list(figure.subfigures(len(heights), 1, height_ratios=heights, squeeze=False)[:, 0])
    echo = f", TE {sequence.te_ms:g} ms" if sequence.te_ms else ""
    mixing = f", TM {sequence.tm_ms:g} ms" if sequence.tm_ms else ""
    title = f"{sequence.name}: {sequence.field_t:.3g} T{echo}{mixing}, {sequence.pulses} pulses"
    figure.suptitle(title, parse_math=False, fontweight="bold")
    if suppression:
        axes = panels.pop(0).subplots()
        _draw_rf(axes, sequence, suppression, -1000 * sum(step.spacing_s for step in suppression))
        axes.set_xlim(right=0)
        cycling = sequence.suppression == "cycling"
        name = "Metabolite cycling" if cycling else f"{sequence.suppression.upper()} water suppression"
        axes.set_xlabel(f"{name}: time before excitation (ms)")
    rows = panels[0].subplots(2 + len(selected), sharex=True, height_ratios=[2] + [1] * (len(selected) + 1))
    _draw_timing(list(rows), sequence, steps, selected)
    if selected:
        columns = panels[1].subplots(1, len(selected), sharey=True, squeeze=False)[0]
        for column, axis in zip(columns, selected, strict=True):
            _draw_profile(column, sequence, steps, axis)
        columns[0].set_ylabel("Signal")
        panels[1].legend(
            *columns[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False
        )
    for each in figure.axes:
        each.spines[["top", "right"]].set_visible(False)
    return figure


def _timed(sequence: SequenceSpec, steps: list[Step], centre_ms: float) -> list[tuple[float, Event]]:
    """Each event with its start, given the centre of the first pulse."""
    now_ms, timed = centre_ms - 1000 * steps[0].before_s, []
    for event in play(sequence, steps):
        timed.append((now_ms, event))
        now_ms += 1000 * event.duration_s if isinstance(event, ShapedPulse | Delay) else 0
    return timed


def _edges_ms(start_ms: float, pulse: ShapedPulse) -> list[float]:
    return [start_ms + 1000 * pulse.dwell_s * sample for sample in range(pulse.rf_hz.size + 1)]


def _draw_rf(axes: Axes, sequence: SequenceSpec, steps: list[Step], centre_ms: float) -> None:
    for start_ms, event in _timed(sequence, steps, centre_ms):
        if isinstance(event, ShapedPulse):
            axes.stairs(
                np.abs(event.rf_hz) / PROTON_MHZ_PER_T, _edges_ms(start_ms, event), fill=True, color=_BLUE
            )
    shaped = any(step.pulse for step in steps)
    top = axes.get_ylim()[1] if shaped else 1.0
    for step in steps:
        height = step.pulse.peak_hz / PROTON_MHZ_PER_T if step.pulse else top * min(1, step.flip_deg / 180)
        if step.pulse is None:
            axes.vlines(centre_ms, 0, height, color=_BLUE, linewidth=3)
        band = f" at {step.ppm:g} ppm" if step.ppm is not None and step.role != "saturate" else ""
        name = f"{step.played_flip_deg:.0f}°" if step.played_flip_deg else step.role
        axes.text(centre_ms, height + 0.03 * top, name + band, ha="center", va="bottom", size=9)
        centre_ms += 1000 * step.spacing_s
    axes.set_ylim(0, 1.3 * top)
    axes.set_ylabel("|B1| (µT)" if shaped else "RF")
    if not shaped:
        axes.set_yticks([])


def _draw_timing(rows: list[Axes], sequence: SequenceSpec, steps: list[Step], selected: list[int]) -> None:
    _draw_rf(rows[0], sequence, steps, 0.0)
    timed = _timed(sequence, steps, 0.0)
    sample_ms = 1000 * sum(step.spacing_s for step in steps)
    span_ms = max(sample_ms - timed[0][0], 0.1)
    left_ms, right_ms = timed[0][0] - 0.03 * span_ms, sample_ms + 0.13 * span_ms
    for row, axis in zip(rows[1:], selected, strict=False):
        _draw_gradient(row, sequence, steps, timed, axis)
    _draw_orders(rows[-1], steps, left_ms, right_ms)
    for row in rows:
        row.axvspan(sample_ms, right_ms, color=_GREY, alpha=0.12, linewidth=0)
    rows[0].text((sample_ms + right_ms) / 2, rows[0].get_ylim()[1] / 2, "Acquisition", ha="center", size=9)
    rows[-1].set_xlim(left_ms, right_ms)
    rows[-1].set_xlabel("Time from the centre of the excitation (ms)")


def _draw_gradient(
    axes: Axes, sequence: SequenceSpec, steps: list[Step], timed: list[tuple[float, Event]], axis: int
) -> None:
    """Lobes take no time in the engines; here each is spread over the room that `crusher_ms` keeps."""
    lobe_ms = max(sequence.crusher_ms, 0.1)
    for index, (start_ms, event) in enumerate(timed):
        if isinstance(event, ShapedPulse) and event.gradient_hz_per_mm[axis]:
            shape = np.ones(event.rf_hz.size) if event.gradient_shape is None else event.gradient_shape
            strength = shape * event.gradient_hz_per_mm[axis] / PROTON_MHZ_PER_T
            axes.stairs(strength, _edges_ms(start_ms, event), fill=True, color=_GREEN)
        elif isinstance(event, Gradient) and event.area_cycles_per_mm[axis]:
            strength_mt = 1000 * event.area_cycles_per_mm[axis] / lobe_ms / PROTON_MHZ_PER_T
            follows_pulse = isinstance(timed[index - 1][1], ShapedPulse)
            begin_ms = start_ms if follows_pulse else start_ms - lobe_ms
            axes.stairs([strength_mt], [begin_ms, begin_ms + lobe_ms], fill=True, color=_GREEN, alpha=0.5)
        elif isinstance(event, Crusher) and event.area[axis]:
            axes.axvspan(start_ms, start_ms + lobe_ms, color=_ORANGE, alpha=0.3, linewidth=0)
    centres_ms = 1000 * np.cumsum([0, *(step.spacing_s for step in steps)])
    for centre_ms, step in zip(centres_ms, steps, strict=False):
        if step.pulse is None and step.slab and step.slab.axis == axis:
            axes.axvline(centre_ms, ymin=0.5, color=_GREEN, linewidth=3)
    axes.axhline(0, color=_GREY, linewidth=0.6)
    if any(step.pulse for step in steps):
        axes.set_ylabel(f"G{'xyz'[axis]}\n(mT/m)")
    else:
        axes.set(ylabel=f"G{'xyz'[axis]}", yticks=[], ylim=(-1, 1))


def _draw_orders(axes: Axes, steps: list[Step], left_ms: float, right_ms: float) -> None:
    edges_ms = [left_ms, 0.0, *(1000 * np.cumsum([step.spacing_s for step in steps[:-1]])), right_ms]
    kept = [(0,), *(step.keep or () for step in steps)]
    for index, orders in enumerate(kept):
        for order in orders:
            axes.hlines(order, edges_ms[index], edges_ms[index + 1], color="black")
            for earlier in kept[index - 1] if index else ():
                axes.vlines(edges_ms[index], earlier, order, color="black", linewidth=0.6)
    most = max(1, *(abs(order) for orders in kept for order in orders))
    axes.set(ylabel="Coherence\norder", yticks=[-most, 0, most], ylim=(-1.4 * most, 1.4 * most))


def _draw_profile(axes: Axes, sequence: SequenceSpec, steps: list[Step], axis: int) -> None:
    width_mm = sequence.voxel_mm[axis]
    per_ppm = max(
        displacement_per_ppm(sequence, step) or 0 for step in steps if step.slab and step.slab.axis == axis
    )
    lines = (
        ("carrier", sequence.carrier_ppm, "black"),
        ("water", WATER_PPM, _BLUE),
        ("lipid", _LIPID_PPM, _ORANGE),
    )
    reach_mm = width_mm + per_ppm * max(abs(ppm - sequence.carrier_ppm) for _, ppm, _ in lines)
    positions_mm = np.linspace(-reach_mm, reach_mm, 300)
    axes.axvspan(-width_mm / 2, width_mm / 2, color=_GREY, alpha=0.12, linewidth=0, label="nominal voxel")
    for name, ppm, colour in lines:
        axes.plot(
            positions_mm,
            slice_profile(sequence, axis, ppm, positions_mm),
            color=colour,
            label=f"{name}, {ppm:g} ppm",
        )
    axes.set(xlabel=f"{'xyz'[axis]} (mm)", ylim=(0, 1.05))
    axes.set_title(f"Displacement {per_ppm:.2g} mm per ppm", size=10)

"""What the report of a QA run says."""

from collections import Counter
from collections.abc import Callable, Sequence

from mrsistream.qa.record import Limit, Run, ScanRecord
from mrsistream.qa.run import Outcome
from mrsistream.qa.wording import (
    limit_text,
    quantity,
    unchecked_water,
    unused_by_reason,
    warns_of_scans_alone,
)
from mrsistream.report.page import Banner
from mrsistream.report.qa.document import SIGN_OFF, Cell, Document, Picture, Section, State, Table
from mrsistream.report.qa.figures import curve_figure, limit_bar, map_figure
from mrsistream.report.scan.line_figure import measured_figure

STATES: dict[str, State] = {"pass": "good", "warning": "watch", "fail": "stop"}
SIMULATED = "These are simulated scans of the virtual scanner. They say nothing about a real one."
_VERDICTS: dict[str, tuple[State, str]] = {
    "pass": ("good", "Pass"),
    "warning": ("watch", "Warning: outside tolerance"),
    "fail": ("stop", "Fail: outside an action limit"),
    "incomplete": ("watch", "Incomplete: not everything was measured"),
    "not measured": ("stop", "Nothing could be measured"),
}
_MOST_PICTURED = 16  # scans; each takes a noticeable time to draw
_OF_WATER = (
    " They usually put water at 4.65 ppm, as in the body; at room temperature it lies near 4.82 ppm, so a "
    "phantom's other lines are drawn about 0.17 ppm low (NAA at 1.84, not 2.01). "
    "Residual water is the magnitude spectrum before the analysis removes that water."
)
_UNKNOWN = "not in the header"
_BY = " \N{MULTIPLICATION SIGN} "


def run_document(outcome: Outcome) -> Document:
    run = outcome.run
    scanned = [f"scanned {run.scan_date:%Y-%m-%d}"] if run.scan_date else []
    maps = tuple(Picture(one.label, map_figure(one)) for one in outcome.maps)
    facts = (run.scanner, f"coil {run.coil}", *scanned, f"analysed {run.date:%Y-%m-%d %H:%M %Z}".strip())
    causes = tuple(": ".join(filter(None, (_capital(c.name), c.explanation))) for c in run.likely_causes)
    curves = tuple(Picture(curve.label or curve.name, curve_figure(curve)) for curve in run.curves)
    barred = any(curve.y_uncertainty for curve in run.curves)
    # A stored run holds only sentences, so those that are not known for remarks are warnings.
    remarks = tuple(str(one) for one in outcome.findings if one.state == "good")
    faults = tuple(map(str, outcome.hardware_faults))
    warnings = tuple(text for text in run.warnings if text not in (*remarks, *faults))
    sections = (
        Section("Likely causes", "Named from the pattern of the checks: where to look first.", causes),
        _checks(run),
        Section("Warnings", items=warnings),
        SIGN_OFF,
        Section("Curves", "Bars are one standard deviation." if barred else "", pictures=curves, across=2),
        Section("Maps", "Of the middle slice, from the grid's centre.", pictures=maps, across=2),
        _scans(run.scans),
        _pictures(outcome),
        _acquisition(run.scans),
        _inputs(run),
        Section("Remarks", items=remarks, folded=True),
    )
    title = f"Phantom QA: {run.protocol}{' (simulated)' * run.virtual}"
    return Document(title, " · ".join(facts), _banner(run, faults, bool(warnings)), sections)


def _banner(run: Run, faults: Sequence[str], warned: bool) -> Banner:
    reasons = list(faults)
    for status, kind in (("fail", "action limit"), ("warning", "tolerance")):
        for check in run.checks:
            if check.status == status and check.value is not None:
                limit = limit_text(
                    check.limits.action if status == "fail" else check.limits.tolerance, check.unit
                )
                reasons.append(f"{check.label} is {quantity(check.value, check.unit)} ({kind}: {limit}).")
    if run.missing_steps:
        reasons.append(f"No scan was found for: {', '.join(run.missing_steps)}.")
    if water := unchecked_water(run):
        reasons.append(water)
    counts = Counter(check.status for check in run.checks)
    judged = counts["pass"] + counts["warning"] + counts["fail"]
    tally = [f"{counts['pass']} of {judged} checks within limits" if judged else "No check was judged"]
    others = {"without a limit": counts["reported"], "not measured": counts["not measured"]}
    tally += [f"{count} {words}" for words, count in others.items() if count]
    reasons.append(f"{'; '.join(tally)}." + " See the warnings below." * warned)
    state, headline = _VERDICTS[run.verdict]
    if warns_of_scans_alone(run):
        headline = "Warning: a scan shows a fault"
    if water and run.verdict == "pass":
        state, headline = "watch", "Pass, but the water checks were not measured"
    return Banner(state, headline, (*reasons, *[SIMULATED] * run.virtual))


def _checks(run: Run) -> Section:
    limits = [
        limit for check in run.checks for limit in (check.limits.tolerance, check.limits.action) if limit
    ]
    sources = list(dict.fromkeys(limit.source for limit in limits if limit.source))

    def bound(limit: Limit | None, unit: str) -> Cell:
        mark = f" [{sources.index(limit.source) + 1}]" if limit and limit.source else ""
        return Cell(limit_text(limit, unit) + mark)

    rows = tuple(
        (
            Cell(check.label, check.note),
            Cell(
                "" if check.value is None else quantity(check.value, check.unit, check.uncertainty),
                strong=True,
            ),
            Cell(limit_bar=limit_bar(check)),
            bound(check.limits.tolerance, check.unit),
            bound(check.limits.action, check.unit),
            Cell(_capital(check.status), state=STATES.get(check.status)),
        )
        for check in run.checks
    )
    columns = (
        ("Check", 25),
        ("Value ± SD", 18),
        ("", 10),
        ("Tolerance", 17),
        ("Action limit", 17),
        ("Result", 13),
    )
    cited = tuple((Cell(note=f"[{number}] {source}"),) for number, source in enumerate(sources, start=1))
    tables = (Table(columns, rows), *([Table((("Sources of the limits", 100),), cited)] if cited else []))
    return Section("Checks", run.description, tables=tables)


def _scans(scans: Sequence[ScanRecord]) -> Section:
    def measured(value: float | None, unit: str, uncertainty: float | None = None) -> str:
        return "" if value is None else quantity(value, unit, uncertainty)

    columns: dict[str, tuple[int, Callable[[ScanRecord], str]]] = {
        "Voxel (mm)": (13, lambda s: _triple(s.voxel_mm, _BY)),
        "R, A, S (mm)": (14, lambda s: _triple(s.position_mm, ", ")),
        "SNR": (8, lambda s: f"{s.snr:.1e}" if (s.snr or 0) >= 1e5 else measured(s.snr, "ratio")),
        "Line": (8, lambda s: s.peak or ""),
        "Width": (8, lambda s: measured(s.linewidth_hz, "Hz")),
        "Efficiency": (
            12,
            lambda s: measured(s.selection_efficiency, "fraction", s.selection_efficiency_uncertainty),
        ),
        "Contamination": (13, lambda s: measured(s.contamination, "fraction", s.contamination_uncertainty)),
    }
    filled = {name: column for name, column in columns.items() if any(map(column[1], scans))}
    widths = [(name, width) for name, (width, _) in filled.items()]
    rows = tuple((Cell(s.file, _step(s)), *(Cell(text(s)) for _, text in filled.values())) for s in scans)
    table = Table((("File and step", 100 - sum(width for _, width in widths)), *widths), rows)
    return Section("Scans", tables=(table,) if scans else ())


def _pictures(outcome: Outcome) -> Section:
    """Every step is shown before any has a second picture."""
    scans = outcome.run.scans
    turn = [sum(other.step == scan.step for other in scans[:at]) for at, scan in enumerate(scans)]
    pictures = []
    for at in sorted(sorted(range(len(scans)), key=turn.__getitem__)[:_MOST_PICTURED]):
        scan, result = scans[at], outcome.results.get(scans[at].file)
        if not (result and result.finished):
            continue
        wet = scan.water_suppressed and scan.nucleus == "1H"
        acquired = result.averages[result.condition].screened if wet else None
        if figure := measured_figure(result.finished, result.condition, result.header, acquired):
            figure.set_figheight(2.3)
            figure.set_layout_engine(None)  # with fixed margins it is drawn once, not twice
            figure.subplots_adjust(0.02, 0.3, 0.98, 0.89, wspace=0.12)
            voxel = _triple(scan.voxel_mm, _BY)
            pictures.append(Picture(scan.file, figure, f"Step {scan.step}" + f", {voxel} mm" * bool(voxel)))
    note = "SNR is the line's height above its baseline over the noise's SD. The axes are the file's own."
    if any(scan.water_suppressed and scan.nucleus == "1H" for scan in scans):
        note += _OF_WATER
    if len(scans) > _MOST_PICTURED:
        note += f" {len(pictures)} of the {len(scans)} scans are shown."
    return Section("What was measured", note, pictures=tuple(pictures))


def _acquisition(scans: Sequence[ScanRecord]) -> Section:
    def ms(value: float | None) -> str | None:
        return None if value is None else f"{value:g} ms"

    terms: dict[str, Callable[[ScanRecord], object]] = {
        "Field strength": lambda s: f"{s.field_t:.2f} T" if s.field_t else None,
        "Nucleus and frequency": lambda s: f"{s.nucleus}, {s.f0_mhz:.2f} MHz",
        "Manufacturer": lambda s: s.manufacturer,
        "Model": lambda s: s.scanner_model,
        "Scanner software": lambda s: s.scanner_software,
        "RF coil": lambda s: s.receive_coil,
        "Receive channels": lambda s: s.coils,
        "Pulse sequence": lambda s: s.sequence,
        "Repetition time (TR)": lambda s: ms(s.tr_ms),
        "Echo time (TE)": lambda s: ms(s.te_ms),
        "Mixing time (TM)": lambda s: ms(s.tm_ms),
        "Transients stored": lambda s: s.transients,
        "Water reference transients": lambda s: s.reference_transients,
        "Spectral width and points": lambda s: f"{s.bandwidth_hz:.0f} Hz, {s.points} points",
        "Water suppression": lambda s: {True: "on", False: "off", None: None}[s.water_suppressed],
        "Receiver gain (linear)": lambda s: s.receiver_gain and f"{s.receiver_gain:.4g}",
    }
    if all(scan.tm_ms is None for scan in scans):
        del terms["Mixing time (TM)"]
    rows = []
    for name, term in terms.items():
        files: dict[str, list[str]] = {}
        for scan in scans:
            files.setdefault(_UNKNOWN if term(scan) is None else str(term(scan)), []).append(scan.file)
        listed = (f"{value} ({_some(names)})" for value, names in files.items())
        rows.append((Cell(name), Cell("; ".join(listed if len(files) > 1 else files))))
    note = "In the terms of MRSinMRS. Volumes of interest and data quality are under Scans."
    return Section("Acquisition", note, tables=(Table((("", 27), ("", 73)), tuple(rows)),) if scans else ())


def _inputs(run: Run) -> Section:
    files = [(scan.file, scan.checksum) for scan in run.scans]
    files += [(s.reference_file, s.reference_checksum or "") for s in run.scans if s.reference_file]
    used = tuple((Cell(name), Cell(checksum, code=True)) for name, checksum in dict.fromkeys(files))
    extra = tuple((Cell(", ".join(names)), Cell(reason)) for reason, names in unused_by_reason(run).items())
    tables = (
        Table((("File", 40), ("SHA-256", 60)), used),
        Table((("Files that were not used", 60), ("Reason", 40)), extra),
    )
    note = f"Analysed by mrsistream {run.software_version}."
    return Section("Inputs", note, tables=tuple(table for table in tables if table.rows))


def _step(scan: ScanRecord) -> str:
    if scan.grid:
        return f"{scan.step}; a grid of " + _triple(scan.grid, _BY)
    return f"{scan.step}; {scan.accepted} of {scan.transients} accepted"


def _some(names: Sequence[str]) -> str:
    return ", ".join(names) if len(names) <= 4 else f"{len(names)} scans, from {names[0]}"


def _triple(values_mm: Sequence[float] | None, between: str) -> str:
    return between.join(f"{round(mm, 1):zg}" for mm in values_mm or ())


def _capital(text: str) -> str:
    return text[:1].upper() + text[1:]

"""`mrsistream info`."""

from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mrsistream.cli.output import JsonFlag, print_fields, print_json, print_warnings
from mrsistream.cli.reading import reads_scan
from mrsistream.cli.scans.flags import SchemeFlag
from mrsistream.model.finding import flags_of, sentences

if TYPE_CHECKING:
    from mrsistream.io.options import ReadOptions
    from mrsistream.model.scan import Scan


@reads_scan(with_reference=False)
def info(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A scanner's file or folder, or a stored scan.")
    ],
    scheme: SchemeFlag = "auto",
    as_json: JsonFlag = False,
    *,
    reading: "ReadOptions",
) -> None:
    """Show what is in a file.

    \b
    Example:
      mrsistream info press.SDAT
    """
    from mrsistream.averaging.averager import find_scheme
    from mrsistream.io.open_scan import open_alone, with_reference_found

    scan = open_alone(file, reading)
    found, doubts = find_scheme(scan, scheme)
    warnings = sentences([*with_reference_found(scan, file, reading).findings, *doubts], flags_of(info))
    summary = {**_summary(scan), "scheme": found.as_json()}
    print_warnings(warnings)
    if as_json:
        print_json({"file": str(file), **summary, "warnings": warnings})
    else:
        print_fields({"File": file, **_rows(summary), "Scheme": found})


def _summary(scan: "Scan") -> dict[str, Any]:
    from mrsistream.model.axes import ppm_axis
    from mrsistream.model.scheme import combination_of

    header, signals = scan.header, scan.of_kind("signal")
    ppm = ppm_axis(header)
    steps = header.extra.get("ProcessingApplied")
    return {
        **header.model_dump(mode="json", exclude={"extra"}),
        "voxel_mm": header.voxel_mm,
        "spectral_width_hz": 1 / header.dwell_s,
        "ppm_range": [float(ppm.min()), float(ppm.max())],
        "transients": len(signals),
        "reference_transients": len(scan.of_kind("reference")),
        "noise_transients": len(scan.of_kind("noise")),
        "conditions": dict(Counter(one.condition for one in signals if one.condition is not None)),
        "combination": (made := combination_of(header)) and made.name,
        "phase_steps": len({one.phase_step for one in signals} - {None}),
        "processing": [
            str(step["Method"])
            for step in (steps if isinstance(steps, list) else [])
            if isinstance(step, dict) and "Method" in step
        ],
    }


def _rows(summary: dict[str, Any]) -> dict[str, object]:
    def milliseconds(key: str) -> str | None:
        return None if summary[key] is None else f"{summary[key]:g} ms"

    low_ppm, high_ppm = summary["ppm_range"]
    voxel_mm, grid = summary["voxel_mm"], summary["grid"]
    return {
        "Scanner": " ".join(filter(None, (summary["manufacturer"], summary["scanner_model"]))) or None,
        "Sequence": summary["sequence"],
        "Protocol": summary["protocol"],
        "Nucleus": f"{summary['nucleus']} at {summary['f0_mhz']:.6f} MHz",
        "TE": milliseconds("te_ms"),
        "TM": milliseconds("tm_ms"),
        "TR": milliseconds("tr_ms"),
        "Voxel": voxel_mm and " x ".join(f"{round(size, 1):g}" for size in voxel_mm) + " mm",
        "Grid": grid
        and " x ".join(map(str, grid)) + (" steps in k-space" if summary["k_space"] else " voxels"),
        "Points": summary["points"],
        "Spectral width": f"{summary['spectral_width_hz']:.1f} Hz, {low_ppm:.2f} to {high_ppm:.2f} ppm",
        "Receive coil": summary["receive_coil"],
        "Coils": summary["coils"],
        "Transients": f"{summary['transients']} over the whole grid" if grid else summary["transients"],
        "Conditions": ", ".join(f"{name} ({count})" for name, count in summary["conditions"].items()) or None,
        "Combination": summary["combination"],
        "Phase steps": summary["phase_steps"] or None,
        "Water references": summary["reference_transients"] or None,
        "Noise scans": summary["noise_transients"] or None,
        "Water suppressed": {True: "yes", False: "no", None: None}[summary["water_suppressed"]],
        "Processing": ", ".join(summary["processing"]) or None,
    }

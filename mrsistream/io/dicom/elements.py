"""A Siemens series with a file for each coil element of each transient."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np

from mrsistream.io.dicom.instance import Instance
from mrsistream.model.errors import InputError
from mrsistream.model.finding import Finding, doubt, remark
from mrsistream.model.scan import MAX_COILS, Scan, noting

ELEMENTS_KEY = "CoilElements"
"""A key of `ScanHeader.extra`: the name of each coil."""

_SEVERAL = re.compile(r"[-;,]")  # as in "HC1-7" and "HEA;HEP"


def read_elements(instances: Sequence[Instance], read: Callable[[Sequence[Instance]], Scan]) -> Scan:
    """The series with its elements as coils. `read` makes a scan of the files of one coil, given in order."""
    files: dict[str, list[Instance]] = {}
    for one in instances:
        files.setdefault(one.coil, []).append(one)
    names = _element_names(files.keys(), instances[0].elements)
    if not names:
        return read(instances)
    if len(names) > MAX_COILS:
        raise InputError(f"coils: the series has {len(names)} elements, over the limit of {MAX_COILS}")
    numbers = {name: [one.number or 0 for one in its] for name, its in files.items()}
    # One element's numbers may all be lower than the others', so where it lacks a file, the rest have no
    # sure place. Only elements that are numbered alike from their own start are put side by side.
    runs = {name: tuple(number - numbers[name][0] for number in numbers[name]) for name in names}
    counts = Counter(runs.values())
    usual = max(counts, key=lambda run: (counts[run] * len(run), len(run)))
    kept = [name for name in names if runs[name] == usual]
    if len(set(usual)) < len(usual) and len(kept) > 1 and not instances[0].grid_position:
        raise InputError("InstanceNumber: missing or repeated, so the coil elements' files cannot be matched")
    start = Counter(numbers[name][0] for name in kept).most_common(1)[0][0]
    scans = [
        read([replace(one, number=start + at) for one, at in zip(files[name], usual, strict=True)])
        for name in kept
    ]
    findings = _shortcomings(files, names, kept)
    if shifted := [name for name in kept if numbers[name][0] != start]:
        message = f"the instance numbers of {_listed(shifted)} start apart from the other coil elements'"
        findings.append(remark("elements", f"{message}, and are matched to them in order"))
    return noting(_side_by_side(scans, kept), *findings)


def _element_names(coils: Iterable[str], switched_on: frozenset[str]) -> list[str]:
    """Without the scanner's own combination; and none for a series that holds nothing else."""
    coils = sorted(coils)
    if len(switched_on) > 1 and (listed := [name for name in coils if name in switched_on]):
        return listed
    return [name for name in coils if name and not _SEVERAL.search(name)] if len(coils) > 1 else []


def _shortcomings(files: dict[str, list[Instance]], names: list[str], kept: list[str]) -> list[Finding]:
    findings, count, switched_on = [], len(files[kept[0]]), files[kept[0]][0].elements
    if combined := sorted(files.keys() - names):
        message = f"the coil elements are read, and not the scanner's combination ({_listed(combined)})"
        findings.append(remark("elements", message))
        if (most := max(len(files[name]) for name in combined)) > count:
            message = f"the coil elements have {count} transients, but the scanner's combination has {most}"
            findings.append(doubt("incomplete", message))
    if unlike := [f"{name} with {len(files[name])}" for name in names if name not in kept]:
        message = f"coil elements whose files do not match the others' {count} are left out"
        findings.append(doubt("incomplete", f"{message}: {_listed(unlike)}"))
    if switched_on > set(names):
        message = (
            f"the series has files of only {len(names)} of the protocol's {len(switched_on)} coil elements"
        )
        findings.append(doubt("incomplete", f"{message}, so signal and SNR are not those of the whole coil"))
    return findings


def _side_by_side(scans: list[Scan], names: list[str]) -> Scan:
    layouts = [[(one.kind, one.settings, one.samples.shape) for one in scan.transients] for scan in scans]
    for name, layout in zip(names, layouts, strict=True):
        if layout != layouts[0]:
            raise InputError(
                f"coil elements {names[0]:.20} and {name:.20} differ in their points or settings"
            )
    transients = [
        replace(row[0], samples=np.concatenate([one.samples for one in row]))
        for row in zip(*(scan.transients for scan in scans), strict=True)
    ]
    extra = {**scans[0].header.extra, ELEMENTS_KEY: names}
    header = scans[0].header.model_copy(update={"coils": len(names), "extra": extra})
    return Scan(header, transients, scans[0].findings)


def _listed(names: Sequence[str]) -> str:
    return f"{', '.join(name or 'unnamed' for name in names):.200}"

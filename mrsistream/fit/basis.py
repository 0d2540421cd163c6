"""The basis set for a scan: simulated from its header, or a given one brought to its sampling."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy.interpolate import make_interp_spline

from mrsistream.averaging.schemes.editing import stated_targets
from mrsistream.model.axes import time_axis_s
from mrsistream.model.basis import Basis
from mrsistream.model.errors import InputError
from mrsistream.model.finding import Finding, doubt
from mrsistream.model.scan import ScanHeader
from mrsistream.model.scheme import ON, combination_of
from mrsistream.physics.molecules.molecule import BRAIN_METABOLITES, find_molecule
from mrsistream.sequence.basis import simulate_basis
from mrsistream.sequence.build import scan_header
from mrsistream.sequence.spec import SequenceSpec, load_sequence

# PCr and NAAG take up what temperature and pH do to the lines of creatine and NAA, and count in their sums.
PHANTOM_MOLECULES = (
    *("Ace", "Ala", "Asp", "Cho", "Cr", "GABA", "Gln"),
    *("Glu", "GSH", "Lac", "mIns", "NAA", "NAAG", "PCr"),
)
# The first match counts. Siemens calls PRESS svs_se and STEAM svs_st; GE calls them PROBE-P and PROBE-S.
_SEQUENCE_NAMES = (
    ("mega-press", r"mega|mpress|svs edit"),
    ("semi-laser", r"s(emi)? ?laser|oslaser"),
    ("laser", r"laser"),
    ("steam", r"steam|(svs|csi) st\b|probe s\b"),
    ("press", r"press(?!ion|ed)|(svs|csi) se\b|probe p\b"),
    ("spin-echo", r"special|spin echo|isis"),
    ("fid", r"\bfid\b"),
)
_UNEDITED = ("Cr", "PCr", "Cho", "GPC", "PCh", "sIns")
_USUAL_TM_MS = 10.0
_SAME_FIELD, _NEAR_FIELD = 0.005, 0.05
_MIDDLE_PPM = 2.7


def basis_for(
    header: ScanHeader,
    basis: Basis | None = None,
    *,
    molecules: Sequence[str] = BRAIN_METABOLITES,
    sequence: str | None = None,
    edited: bool = False,
    progress: Callable[[str], object] | None = None,
) -> tuple[Basis, tuple[str, ...]]:
    """A basis set with the scan's sampling, and what was assumed. Doubts are in its `warnings`.

    Without `basis` it is simulated, through the cache. `sequence` is a shipped name or a file, in place
    of the guess from the header. An edited sequence gives its edit-OFF condition, unless the header
    says that the spectrum is a difference.
    """
    if header.nucleus != "1H":
        raise InputError(f"nucleus: only 1H spectra can be fitted, and this is {header.nucleus}")
    if basis is not None:
        return adapt_basis(basis, header), ("The given basis set matches the scan's sequence.",)
    made = combination_of(header)
    made = made if made and made.kind != "metabolite-cycled" else None
    name, doubts = (
        (sequence, []) if sequence else ("mega-press", []) if made else _guess_sequence(header, edited)
    )
    spec = _timed_sequence(name, header, doubts, *["edit_on_ppm=4.56"] * (edits_gsh(header) and not sequence))
    if made and made.is_edit_difference:  # these cancel, and would only take up what fails to
        molecules = [one for one in molecules if one not in _UNEDITED] or molecules
    off = next((one for one in spec.edit_conditions if str(one).upper() == "OFF"), None)
    simulated = simulate_basis(spec, molecules, condition=off, linewidth_hz=0.0, progress=progress)
    which = " (edit-OFF)" if off else ""
    if made:
        if len(spec.edit_conditions) != 2 or off is None:
            raise InputError(f"--sequence: {spec.name} does not edit, and this spectrum is of an edited scan")
        (on,) = set(spec.edit_conditions) - {off}
        edit = simulate_basis(spec, molecules, condition=on, linewidth_hz=0.0, progress=progress).fids
        which = " (ON minus OFF)" if made.is_edit_difference else " (the mean of ON and OFF)"
        simulated = replace(
            simulated, fids=edit - simulated.fids if made.is_edit_difference else (edit + simulated.fids) / 2
        )
        if made.kind == "hadamard":
            doubts.append(
                doubt("basis", "The basis set is of MEGA editing, with one pulse where the scan had two.")
            )
    timing = f"TE {spec.te_ms:g} ms" + (f", TM {spec.tm_ms:g} ms" if spec.tm_ms else "")
    assumptions = [
        f"The basis set is simulated for {spec.name}{which} with {timing}, "
        f"at {header.f0_mhz:.2f} MHz, without relaxation."
    ]
    if not _is_file(name):
        assumptions.append(
            f"Its {spec.pulses} pulses and their spacing are those of mrsistream's {spec.name}, "
            "as the header does not give the scanner's."
        )
    return replace(simulated, findings=(*doubts, *simulated.findings)), tuple(assumptions)


def edits_gsh(header: ScanHeader) -> bool:
    """Whether a difference is that of a pulse near water."""
    made = combination_of(header)
    return bool(
        made and (made.name == "GSH" or (made.kind == "edited" and stated_targets(ON, {}, header) == {"GSH"}))
    )


def _is_file(sequence: str) -> bool:
    return sequence.lower().endswith(".toml")


def _guess_sequence(header: ScanHeader, edited: bool) -> tuple[str, list[Finding]]:
    for text in (header.sequence, header.protocol):
        words = re.sub(r"[\W_]+", " ", text or "").lower()
        for name, pattern in _SEQUENCE_NAMES:
            if re.search(pattern, words):
                if name == "mega-press" and "laser" in words:
                    return "semi-laser", []
                return "mega-press" if edited and name == "press" else name, []
    name = "mega-press" if edited else "steam" if header.tm_ms else "press"
    return name, [
        doubt(
            "basis",
            f"The header names no known sequence, so {name} is assumed.",
            "If it is another, give --sequence.",
        )
    ]


def _timed_sequence(name: str, header: ScanHeader, doubts: list[Finding], *more: str) -> SequenceSpec:
    kind = load_sequence(name).kind
    settings = [f"{key}={getattr(header, key)!r}" for key in ("f0_mhz", "dwell_s", "points", "receiver_ppm")]
    settings += ["suppression=none", *more]
    if kind != "fid":
        if not header.te_ms:
            raise InputError("te_ms: the header has no echo time to simulate; give --te, or a --basis")
        settings.append(f"te_ms={header.te_ms!r}")
    if kind == "steam":
        settings.append(f"tm_ms={header.tm_ms or _USUAL_TM_MS!r}")
        if not header.tm_ms:
            doubts.append(
                doubt("basis", f"The header has no mixing time, so {_USUAL_TM_MS:g} ms is assumed.")
            )
    try:
        spec = load_sequence(name, settings)
        scan_header(spec)
    except InputError:  # the scanner's pulses are shorter than ours
        spec = load_sequence(name, [*settings, "pulses=ideal", "crusher_ms=0"])
        if _is_file(name):
            doubts.append(
                doubt(
                    "basis",
                    f"The pulses of {name} do not fit into the scan's timing, so ideal ones are used.",
                )
            )
    return spec


def adapt_basis(basis: Basis, header: ScanHeader) -> Basis:
    """`basis` with the scan's frequency, receiver, dwell time and length, and our names for its molecules."""
    findings = list(basis.findings)
    stretch = header.f0_mhz / basis.f0_mhz
    fields = f"is for {basis.f0_mhz:.1f} MHz, and the scan is at {header.f0_mhz:.1f} MHz"
    if abs(stretch - 1) > _NEAR_FIELD:
        raise InputError(f"basis: {fields}")
    if abs(stretch - 1) > _SAME_FIELD:
        findings.append(
            doubt("basis", f"The basis set {fields}: its shifts are scaled, and its couplings with them.")
        )
    if basis.te_ms and header.te_ms and abs(basis.te_ms - header.te_ms) > 1:
        findings.append(
            doubt(
                "basis",
                f"The basis set is for TE {basis.te_ms:g} ms, and the scan has {header.te_ms:g} ms: "
                "the amplitudes of coupled molecules will be wrong.",
            )
        )
    if stretch != 1 or (basis.dwell_s, basis.points) != (header.dwell_s, header.points):
        # About the middle of the metabolites the FIDs turn slowly, and a spline follows them closely.
        centred = basis.centred_on(_MIDDLE_PPM)
        place = time_axis_s(header.points, header.dwell_s) * stretch / basis.dwell_s
        known = place <= basis.points - 1 + 1e-6
        fids = np.zeros((len(basis.names), header.points), complex)
        fids[:, known] = make_interp_spline(np.arange(basis.points), centred.fids, 7, axis=1)(place[known])
        if known.mean() < 0.95 and np.abs(basis.fids[:, -8:]).max() > 0.05 * np.abs(basis.fids).max():
            findings.append(
                doubt(
                    "basis",
                    f"The basis set ends after {basis.points * basis.dwell_s:.2f} s, before the scan does "
                    "and before it has decayed: narrow lines will fit badly.",
                )
            )
        basis = replace(centred, fids=fids, f0_mhz=header.f0_mhz, dwell_s=header.dwell_s)
    return replace(
        basis.centred_on(header.receiver_ppm),
        names=_our_names(basis.names),
        findings=tuple(dict.fromkeys(findings)),
    )


def _our_names(names: Sequence[str]) -> tuple[str, ...]:
    ours = list(names)
    for index, name in enumerate(names):
        try:
            # A name is no path here, and a basis set's "Lip" or "Mac" is its own signal.
            known = name if re.search(r"[./\\]|^(lip|mac|mm)", name, re.I) else find_molecule(name).name
        except InputError:
            continue
        if known not in ours:
            ours[index] = known
    return tuple(ours)

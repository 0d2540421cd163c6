"""MRD's XML header to ours. Only the elements named here are read, so patient identifiers stay behind."""

import math
from typing import Any
from xml.etree import ElementTree

import numpy as np

from mrsistream.io.mrd.readout import Readout
from mrsistream.io.mrd.rules import COUNTERS, MrdRules
from mrsistream.io.nuclei import MHZ_PER_TESLA
from mrsistream.model.errors import InputError
from mrsistream.model.finding import Finding, doubt, remark
from mrsistream.model.scan import CENTRE_PPM, ScanHeader

MAX_XML_BYTES = 4 * 2**20

_FIELD_TOLERANCE = 0.15  # a "3 T" magnet can be 2.89 T
_LARGEST_VOXEL_MM = 100
_VOXEL_PARAMETERS = ("SpecVoiReadoutFOV", "SpecVoiPhaseFOV", "SpecVoiThickness")
_SYSTEM = "acquisitionSystemInformation"


class MrdHeader:
    """Lenient where the schema is strict: real headers leave out required elements and add their own."""

    def __init__(self, xml: bytes) -> None:
        if len(xml) > MAX_XML_BYTES:
            raise InputError(f"header: at most {MAX_XML_BYTES} bytes (got {len(xml)})")
        xml = xml.partition(b"\0")[0]
        try:
            text = xml.decode("utf-8-sig")
        except UnicodeDecodeError:
            text = xml.decode("latin-1")
        if "<!DOCTYPE" in text:  # its entities can expand without bound
            raise InputError("header: a DOCTYPE is not allowed")
        try:
            self._root = ElementTree.fromstring(text.strip())
        except ElementTree.ParseError as error:
            raise InputError(f"header: not XML: {error}") from None
        for element in self._root.iter():
            element.tag = element.tag.rpartition("}")[2]
        if self._root.tag != "ismrmrdHeader":
            raise InputError("header: the XML is not an ismrmrdHeader")

    def text(self, path: str) -> str | None:
        words = " ".join((self._root.findtext(path) or "").split())
        return "".join(filter(str.isprintable, words[:256])) or None

    def number(self, path: str) -> float | None:
        try:
            value = float(self.text(path) or "")
        except ValueError:
            return None
        return value if math.isfinite(value) else None

    def numbers(self, path: str) -> list[float]:
        """Of a repeated element, less Siemens' trailing zeros. Empty if any is not a number."""
        try:
            values = [float(element.text or "") for element in self._root.iterfind(path)]
        except ValueError:
            return []
        while values and not values[-1]:
            values.pop()
        return values if all(map(math.isfinite, values)) else []

    def steps(self, counter: str) -> int | None:
        """How many values the counter takes, if the header says."""
        name = counter.replace("encode", "encoding").replace("user", "user_")
        low, high = (self.number(f"encoding/encodingLimits/{name}/{end}") for end in ("minimum", "maximum"))
        return None if high is None else int(min(max(high - (low or 0), 0), 2**16)) + 1

    def announced_loops(self, rules: MrdRules) -> list[str]:
        """The counters that are said to vary, and that no rule explains."""
        ruled = (*rules.repeats, rules.edit, rules.reference.partition(":")[0])
        return [
            name
            for name in COUNTERS
            if name not in ruled and not name.startswith("kspace") and (self.steps(name) or 1) > 1
        ]

    @property
    def is_siemens(self) -> bool:
        return "siemens" in (self.text(f"{_SYSTEM}/systemVendor") or "").lower()

    def f0_mhz(self, rules: MrdRules) -> float:
        f0_hz = self.number("experimentalConditions/H1resonanceFrequency_Hz") or 0
        if rules.f0_mhz is None and f0_hz < 1e5:
            raise InputError("header: H1resonanceFrequency_Hz: missing, or not in Hz; set the rule f0_mhz")
        return rules.f0_mhz or f0_hz / 1e6


def scan_header(
    mrd: MrdHeader, first: Readout, points: int, dwell_s: float, rules: MrdRules
) -> tuple[ScanHeader, list[Finding]]:
    """Our header and what is doubtful in it. `first` is the readout that stands for the scan."""
    f0_mhz = mrd.f0_mhz(rules)
    affine, findings = _affine(mrd, first, rules)
    if field_t := mrd.number(f"{_SYSTEM}/systemFieldStrength_T"):
        is_proton = math.isclose(f0_mhz, field_t * MHZ_PER_TESLA["1H"], rel_tol=_FIELD_TOLERANCE)
        if is_proton != (rules.nucleus == "1H") and rules.f0_mhz is None:
            findings.append(
                doubt(
                    "header",
                    f"{f0_mhz:g} MHz is unlikely for {rules.nucleus} at {field_t:g} T",
                    "check the rules nucleus and f0_mhz",
                )
            )
    fields: dict[str, Any] = {
        "f0_mhz": f0_mhz,
        "dwell_s": dwell_s,
        "points": points,
        "coils": len(first.samples),
        "nucleus": rules.nucleus,
        "receiver_ppm": CENTRE_PPM.get(rules.nucleus) if rules.receiver_ppm is None else rules.receiver_ppm,
        "te_ms": mrd.number("sequenceParameters/TE"),
        "tr_ms": mrd.number("sequenceParameters/TR") or None,
        "sequence": mrd.text("measurementInformation/sequenceName"),
        "protocol": mrd.text("measurementInformation/protocolName"),
        "manufacturer": mrd.text(f"{_SYSTEM}/systemVendor"),
        "scanner_model": mrd.text(f"{_SYSTEM}/systemModel"),
        "expected_transients": _expected(mrd, rules),
        "affine_mm": affine,
    }
    known = {key: value for key, value in fields.items() if value is not None}
    return ScanHeader.parse(known, "header"), findings


def _expected(mrd: MrdHeader, rules: MrdRules) -> int | None:
    if ":" in rules.reference or rules.edit == "alternate":
        return None  # the limits may count the references too, or one condition only
    counters = {*rules.repeats, rules.edit, *mrd.announced_loops(rules)}
    count = math.prod(mrd.steps(counter) or 1 for counter in counters if counter)
    return count if 1 < count < 2**31 else None


def _affine(
    mrd: MrdHeader, first: Readout, rules: MrdRules
) -> tuple[list[list[float]] | None, list[Finding]]:
    size_mm, findings = _size_mm(mrd, rules)
    if size_mm is None:
        return None, findings
    axes = np.array([first.head[f"{name}_dir"] for name in ("read", "phase", "slice")]).T
    position = first.head["position"]
    is_sound = np.isfinite(axes).all() and np.isfinite(position).all()
    if not (is_sound and np.allclose(axes.astype(float).T @ axes, np.eye(3), atol=1e-2)):
        axes, position = np.eye(3), np.zeros(3)
    if not position.any():
        findings.append(
            remark(
                "position",
                "the readouts give no voxel position: trust the voxel's size, not its place or angle",
            )
        )
    affine = np.eye(4)
    affine[:3, :3], affine[:3, 3] = axes * np.array(size_mm), position
    affine[:2] *= -1  # MRD has left, posterior, superior
    return (affine + 0.0).tolist(), findings


def _size_mm(mrd: MrdHeader, rules: MrdRules) -> tuple[list[float] | None, list[Finding]]:
    if rules.voxel_mm:
        return list(rules.voxel_mm), []
    paths = (f"userParameters/userParameterDouble[name='{name}']/value" for name in _VOXEL_PARAMETERS)
    voxel = [mrd.number(path) or 0 for path in paths]
    if min(voxel) > 0:
        return voxel, []
    # A Siemens single-voxel protocol has a field of view that is unrelated to its voxel, such as 500 mm.
    view = [mrd.number(f"encoding/reconSpace/fieldOfView_mm/{axis}") or 0 for axis in "xyz"]
    if min(view) > 0 and max(view) <= _LARGEST_VOXEL_MM:
        return view, [
            remark(
                "position",
                "the voxel's size is taken from the field of view",
                "if that is wrong, set voxel_mm",
            )
        ]
    return None, []

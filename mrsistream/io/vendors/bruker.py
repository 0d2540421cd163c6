"""Bruker ParaVision scan folders: bare samples, described by the JCAMP-DX files `acqp` and `method`.

spec2nii's conversion is not used: it knows a fixed list of releases, needs parameters that unlocalised
methods lack, and leaves the water reference out. The sign and the filter delay follow it.
"""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from mrsistream.io.options import ReadOptions
from mrsistream.io.text import read_text
from mrsistream.io.vendors.fids import member, scan_from_fids, size_only_affine, with_unscaled_reference
from mrsistream.model.arrays import ComplexArray
from mrsistream.model.errors import InputError
from mrsistream.model.finding import Finding, doubt, remark
from mrsistream.model.scan import MAX_COILS, MAX_POINTS, WATER_PPM, Scan, ScanHeader, Transient
from mrsistream.model.settings import B_VALUE, HEADER_TIMES, TE, TI, TR, Settings

_Parameters = dict[str, str]

_SEPARATE = ("rawdata.job0", "fid.raw")  # every excitation and coil on its own
_SAMPLES = (*_SEPARATE, "ser", "fid", "pdata/1/fid_proc.64")  # in order of preference
_REFERENCES = ("fid.refscan", "pdata/1/fid_refscan.64")
_MEMBER = re.compile(
    r"acqp|acqus?|method|fid|fid\.(raw|ref|refscan|orig)|fid_\w+\.64|ser|rawdata\.\w+|pulseprogram|spnam\d+"
    r"|visu_pars|configscan|specpar|adjstateperscan|uxnmr\.\w+|2dseq|reco|methreco|procs?|id|1r|1i"
)
_PARAMETER = re.compile(r"^##\$(\w+)=(?:\( [\d, ]+ \))?(.*?)(?=^##|^\$\$|\Z)", re.MULTILINE | re.DOTALL)
_NUMBER = re.compile(r"(?:@(\d+)\*\()?([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)")  # @3*(0) is 0 0 0
_WORDS = {"GO_16BIT_SGN_INT": "i2", "GO_32BIT_FLOAT": "f4"}
_GAIN = ("RG", "PVM_RgValue")
_BLOCK_BYTES = 1024
# For each setting: the lists that may hold its steps, and their unit in the setting's.
_LISTS = {
    TE: (("EffectiveTE", "ACQ_echo_time"), 1e-3),
    TR: (("MultiRepTime", "ACQ_repetition_time"), 1e-3),
    TI: (("ACQ_inversion_time",), 1e-3),
    B_VALUE: (("PVM_DwEffBval",), 1.0),
}


def recognises(path: Path, head: bytes) -> bool:
    if path.is_dir():
        return _scan_folder(path) is not None or bool(_scans_of_study(path))
    return bool(_MEMBER.fullmatch(path.name.lower())) and _scan_folder(path.parent) is not None


def read(path: Path, options: ReadOptions) -> Scan:
    folder = _scan_folder(path if path.is_dir() else path.parent) or _chosen_scan(path, options.series)
    found = _parameters(folder)
    if not _is_plain_spectroscopy(found):
        raise InputError("is an image or a grid; of Bruker data only single voxels and plain FIDs are read")
    files = [file for name in _SAMPLES if (file := member(folder, name)) and file.stat().st_size]
    if not files:
        raise InputError(f"holds no samples: none of {', '.join(_SAMPLES)} is there")
    source = next((file for file in files if file.samefile(path)), files[0])
    fids = _fids(source, found)
    delay = round(_first(found, "PVM_DigShift", "ACQ_RxFilterInfo", "GRPDLY") or 0)
    if delay >= fids.shape[-1]:
        raise InputError(f"a filter delay of {delay} points leaves none of the {fids.shape[-1]}")
    notes = (
        []
        if delay
        else [remark("delay", "the digital filter's delay is not given; any points before the echo are kept")]
    )
    repeats, averages = _loops(found)
    separate = source.name.lower() in _SEPARATE or len(fids) == repeats * averages
    planned = repeats * averages if separate else repeats
    if len(fids) != planned:
        cause = "the scan was stopped or the file cut" if len(fids) < planned else "all are read"
        notes.append(
            remark(
                "incomplete", f"{source.name} holds {len(fids)} FIDs where {planned} were planned: {cause}"
            )
        )
    settings, stepped, doubts = _settings(found, len(fids), averages if separate else 1)
    fields = _fields(found, 1 if separate else averages)
    fields |= {field: None for key, field in HEADER_TIMES.items() if key in stepped}
    scan = scan_from_fids(fids[..., delay:].conj(), fields, options, notes + doubts, settings)
    water = _water(folder, found, fids.shape[1:])
    if water is None:
        return scan
    water = _on_axis_of(scan.header, water[:, delay:].conj())
    if (gain := _first(found, *_GAIN)) and (water_gain := _first(found, "PVM_RefScanRG")):
        water *= gain / water_gain
    # No parameter says how its excitations were added up. Real ones of SPECIAL are off by 2.2 and 0.018.
    scan = replace(scan, transients=(Transient(water, kind="reference"), *scan.transients))
    return with_unscaled_reference(scan, "the scale of the reference in a Bruker scan is not known")


def _settings(
    found: _Parameters, count: int, averages: int
) -> tuple[list[Settings], set[str], list[Finding]]:
    """Each FID's settings, and the keys that vary. Only a list with a value for each repetition is placed."""
    settings: list[dict[str, float]] = [{} for _ in range(count)]
    stepped, findings = set(), []
    for key, (names, unit) in _LISTS.items():
        name = next((name for name in names if len(set(_numbers(found, name))) > 1), None)
        if name is None or count == 1:
            continue
        stepped.add(key)
        values = _numbers(found, name)
        if len(values) == count or (len(values) == _loops(found)[0] and count <= len(values) * averages):
            for row, own in enumerate(settings):
                own[key] = round(values[row if len(values) == count else row // averages] * unit, 9)
        else:
            message = (
                f"{name} has {len(values)} values, and it is not known which of the {count} FIDs has which"
            )
            findings.append(doubt("unlike-rows", message))
    return list(settings), stepped, findings


def _scan_folder(folder: Path) -> Path | None:
    """The folder itself, or the scan of which it is a reconstruction (pdata/1)."""
    folder = folder.resolve()
    above = [inner.parent for inner in (folder, folder.parent) if inner.name.lower() == "pdata"]
    return next((one for one in (folder, *above) if member(one, "acqp")), None)


def _scans_of_study(study: Path) -> list[Path]:
    numbered = (folder for folder in study.iterdir() if folder.name.isdecimal() and member(folder, "acqp"))
    return sorted(numbered, key=lambda folder: int(folder.name))


def _chosen_scan(study: Path, series: str | int | None) -> Path:
    scans = {folder: _parameters(folder) for folder in _scans_of_study(study)}
    names = {
        one: _text(found, "ACQ_scan_name") for one, found in scans.items() if _is_plain_spectroscopy(found)
    }
    if not names:
        raise InputError("none of the study's scans is single-voxel spectroscopy")
    chosen = [
        folder for folder, name in names.items() if series is None or str(series) in (folder.name, name)
    ]
    if len(chosen) != 1:
        listed = ", ".join(f"{folder.name} {name or ''}".strip() for folder, name in names.items())
        raise InputError(f"choose one of the study's scans with --series: {listed:.300}")
    return chosen[0]


def _parameters(folder: Path) -> _Parameters:
    found: _Parameters = {}
    for name in ("acqus", "acqp", "method"):
        if file := member(folder, name):
            text = read_text(file)
            if "##END" not in text:
                raise InputError(f"{name}: truncated, or not a JCAMP-DX file: it has no ##END")
            found |= {key: value.strip() for key, value in _PARAMETER.findall(text)}
    return found


def _is_plain_spectroscopy(found: _Parameters) -> bool:
    return "Spatial" not in found.get("ACQ_dim_desc", "")


def _loops(found: _Parameters) -> tuple[int, int]:
    """The repetitions, and the averages in each."""
    repeats, averages = _first(found, "PVM_NRepetitions", "NR"), _first(found, "PVM_NAverages", "NA")
    return round(repeats or 1), round(averages or 1)


def _fields(found: _Parameters, summed: float) -> dict[str, object]:
    nucleus = (
        _text(found, "PVM_Nucleus1") or _text(found, "NUCLEUS") or _text(found, "NUC1") or "1H"
    ).upper()
    width_hz, gain = _first(found, "PVM_SpecSWH", "SW_h"), _first(found, *_GAIN)
    # ParaVision 5 has no working frequency, and offsets the receiver by the second.
    offset_ppm = _first(found, "PVM_FrqWorkOffsetPpm", "PVM_SpecOffsetppm", signed=True) or 0.0
    other_ppm = _first(found, "PVM_FrqWorkPpm", signed=True) or offset_ppm
    return {
        "f0_mhz": _first(found, "PVM_FrqRef", "BF1", "SFO1"),
        "dwell_s": 1 / width_hz if width_hz else None,
        "nucleus": nucleus,
        "receiver_ppm": WATER_PPM + offset_ppm if nucleus == "1H" else other_ppm,
        "te_ms": _first(found, "PVM_EchoTime", "ACQ_echo_time"),
        "tr_ms": _first(found, "PVM_RepetitionTime", "ACQ_repetition_time"),
        "tm_ms": _first(found, "StTM"),
        "sequence": _text(found, "Method"),
        "protocol": _text(found, "ACQ_protocol_name"),
        "manufacturer": "Bruker",
        "receiver_gain": gain and gain * summed,
        "affine_mm": size_only_affine(_numbers(found, "PVM_VoxArrSize")[:3]),
    }


def _fids(path: Path, found: _Parameters) -> ComplexArray:
    """(transients, coils, points), as stored. The count comes from the file's size."""
    name, held = path.name.lower(), path.stat().st_size
    is_job = name.startswith("rawdata")
    words = (is_job and _first(found, "ACQ_jobs")) or 2 * (_first(found, "PVM_SpecMatrix", "PVM_DigNp") or 0)
    points = round(words or _first(found, "ACQ_size", "TD") or 0) // 2
    coils = round(_first(found, "PVM_EncNReceivers") or 1)
    if not 0 < points <= MAX_POINTS or not 0 < coils <= MAX_COILS:
        raise InputError(f"the parameters give {points} points and {coils} coils, which cannot be read")
    kind = "i4" if name in _SEPARATE else _WORDS.get(found.get("GO_raw_data_format", ""), "i4")
    if name.endswith(".64") or (
        is_job and "64bit_float" in found.get("ACQ_ScanPipeJobSettings", "").split(")")[0]
    ):
        kind = "f8"
    word = np.dtype((">" if found.get("BYTORDA") in ("big", "1") else "<") + kind)
    padded = name in ("fid", "ser") and found.get("GO_block_size") == "Standard_KBlock_Format"

    def row_bytes(receivers: int) -> int:
        used = receivers * points * 2 * word.itemsize
        return used + (-used % _BLOCK_BYTES if padded else 0)

    # The scanner combines the coils of these files, unless it was told not to.
    repeats, averages = _loops(found)
    if name not in _SEPARATE and held / row_bytes(coils) not in (repeats, repeats * averages):
        coils = 1
    if not held or held % row_bytes(coils):
        raise InputError(f"truncated: {path.name} has {held} bytes, but a readout takes {row_bytes(coils)}")
    rows = np.fromfile(path, word).reshape(held // row_bytes(coils), -1)[:, : coils * points * 2]
    return rows.astype(np.float64).view(np.complex128).reshape(-1, coils, points)


def _water(folder: Path, found: _Parameters, shape: tuple[int, ...]) -> ComplexArray | None:
    """The reference scan with the coils of the signal: separate in `method`, combined in its own file."""
    if found.get("PVM_RefScanYN") == "No":
        return None
    if shape[0] == 1:
        for name in _REFERENCES:
            if (file := member(folder, name)) and file.stat().st_size:
                stored: ComplexArray = _fids(file, found | {"PVM_EncNReceivers": "1"})[0]
                return stored
    values = np.array(_numbers(found, "PVM_RefScan"))
    return (
        values.view(np.complex128).reshape(shape)
        if values.size == 2 * np.prod(shape) and values.any()
        else None
    )


def _on_axis_of(header: ScanHeader, water: ComplexArray) -> ComplexArray:
    """The reference may be received on water while the scan is received elsewhere."""
    water_hz = (header.receiver_ppm - WATER_PPM) * header.f0_mhz
    points = water.shape[-1]
    peak_hz = np.fft.fftfreq(points, header.dwell_s)[abs(np.fft.fft(water)).sum(axis=0).argmax()]
    if header.nucleus != "1H" or abs(peak_hz - water_hz) <= abs(peak_hz):
        return water
    shifted: ComplexArray = water * np.exp(2j * np.pi * water_hz * header.dwell_s * np.arange(points))
    return shifted


def _text(found: _Parameters, key: str) -> str | None:
    return found.get(key, "").replace("\n", "").strip("<> ")[:256] or None


def _numbers(found: _Parameters, key: str) -> list[float]:
    runs = [(int(count or 1), float(value)) for count, value in _NUMBER.findall(found.get(key, ""))]
    if sum(count for count, _ in runs) > 2 * MAX_POINTS * MAX_COILS:
        raise InputError(f"{key}: claims more values than any scan has")
    return [value for count, value in runs for _ in range(count)]


def _first(found: _Parameters, *keys: str, signed: bool = False) -> float | None:
    """The first value of the first key that is set. Unused parameters hold 0 or -1."""
    values = (float(match[2]) for key in keys if (match := _NUMBER.search(found.get(key, ""))))
    return next((value for value in values if value > 0 or signed), None)

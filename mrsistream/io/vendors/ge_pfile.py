"""GE P-files: a header, then for each coil a baseline frame, the water frames and the signal frames."""

import ctypes
import struct
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mrsistream.io.nuclei import MHZ_PER_TESLA
from mrsistream.io.options import ReadOptions
from mrsistream.io.vendors.fids import with_unscaled_reference
from mrsistream.io.vendors.via_spec2nii import STEM, quietly, scan_from_parts
from mrsistream.model.arrays import ComplexArray
from mrsistream.model.errors import InputError
from mrsistream.model.finding import Finding, doubt, remark
from mrsistream.model.scan import MAX_COILS, MIN_POINTS, WATER_PPM, Scan, noting

_LOGO_OFFSETS = (34, 110)  # before and from revision 26
_OLD_HEADER_BYTES = {7: 39_984, 8: 39_984, 9: 61_464}  # later headers state their own size
_WATER_ENDINGS = ("_ref", "_ref_ecc", "_ecc")
_FEWEST_FRAMES = 2  # the baseline and one more
_FIELD_TOLERANCE = 0.03  # 19F lies 6% below 1H


def recognises(path: Path, head: bytes) -> bool:
    """By the revision number, with the maker's mark or, where anonymising has wiped that, the word size."""
    if len(head) < 160:
        return False
    for order in "<>":
        revision = struct.unpack_from(f"{order}f", head)[0]
        if 5 <= revision < 100:
            marked = any(head.startswith((b"GE_MED", b"INVALIDNMR"), at) for at in _LOGO_OFFSETS)
            word_bytes = struct.unpack_from(f"{order}h", head, 82 if revision < 26 else 158)[0]
            if marked or (abs(revision - round(revision, 3)) < 2e-6 and word_bytes in (2, 4)):
                return True
    return False


def read(path: Path, options: ReadOptions) -> Scan:
    with quietly():
        from spec2nii.GE import ge_pfile, ge_read_pfile

        pfile = _header_only(path)
        hdr = pfile.hdr
        sequence = hdr.rhi_psdname.decode("latin-1")
        mapper, notes = _mapper(pfile, sequence)
        is_guessed = bool(notes)
        frames = pfile.map = mapper(path, hdr, pfile.version, pfile.endian)
        _check_sizes(frames, path.stat().st_size)
        frames.read_data()
        summed, has_water = 1, True
        if frames.get_num_voxels_in_vol > 1:
            images, endings = ge_pfile._process_mrsi_pfile(pfile)
            notes.append(
                remark("position", "the orientation of a GE grid is untested", "check it against an image")
            )
        else:
            if mapper is ge_read_pfile.PfileMapper:
                summed, has_water = _split_frames(frames)
                hdr.rhi_psdname = b"probe-p"  # spec2nii lays out no other name that this mapper reads
            elif mapper is ge_read_pfile.PfileMapperGaba:
                summed = _undo_scaling(frames)
            images, endings = ge_pfile._process_svs_pfile(pfile)
    parts = {
        STEM + ("_ref" if ending in _WATER_ENDINGS else ending): image
        for ending, image in zip(endings, images, strict=True)
        if has_water or not ending
    }
    scan = scan_from_parts(list(parts.values()), list(parts))
    gain = _gain(pfile)
    # What spec2nii gives as the model is the name that the site chose for its scanner.
    fields = {"sequence": sequence or None, "scanner_model": None, "receiver_gain": gain and gain * summed}
    # spec2nii knows 1H, 13C and 31P, and takes any other nucleus for 1H.
    f0_mhz, field_t = scan.header.f0_mhz, hdr.rhe_magstrength / 10_000
    misfit = abs(f0_mhz / MHZ_PER_TESLA[scan.header.nucleus] - field_t) > _FIELD_TOLERANCE * field_t > 0
    if misfit and not options.nucleus:
        notes.append(
            doubt(
                "header",
                f"{f0_mhz:g} MHz at {field_t:g} T is not {scan.header.nucleus}",
                "name it with --nucleus",
            )
        )
    header = scan.header.model_copy(update=fields | {"extra": _with_edit_shifts(scan.header.extra)})
    scan = noting(replace(scan, header=header), *notes)
    if is_guessed and scan.of_kind("reference"):
        return with_unscaled_reference(scan, "how this sequence adds up its water frames is not known")
    return scan


def _with_edit_shifts(extra: dict[str, Any]) -> dict[str, Any]:
    """spec2nii counts GE's editing pulses from water, where NIfTI-MRS has their shifts. Zero is unset."""
    pulses = {
        name: pulse | {"PulseOffset": round(WATER_PPM + pulse["PulseOffset"], 3)}
        for name, pulse in extra.get("EditPulse", {}).items()
    }
    others = {key: value for key, value in extra.items() if key != "EditPulse"}
    is_set = any(pulse["PulseOffset"] != WATER_PPM for pulse in pulses.values())
    return others | {"EditPulse": pulses} if is_set else others


def _header_only(path: Path) -> Any:
    """spec2nii's constructor fails before revision 12, and reads the samples with no check of their size."""
    from spec2nii.GE.ge_read_pfile import Pfile, UnknownPfile

    pfile = Pfile.__new__(Pfile)
    pfile.file_name, pfile.endian, pfile.encoding = path, "little", None
    try:
        with path.open("rb") as file:
            pfile._version(file)  # first on its own, as `read_header` leaves the file open if it fails
    except UnknownPfile as error:
        raise InputError(f"a P-file of a revision that spec2nii cannot read ({error})") from None
    pfile.read_header()
    if path.stat().st_size < ctypes.sizeof(pfile.hdr):
        raise InputError("truncated: the file ends inside its header")
    if int(pfile.version) in _OLD_HEADER_BYTES:
        pfile.hdr.rhr_rdb_hdr_off_data = _OLD_HEADER_BYTES[int(pfile.version)]
    if not pfile.hdr.rhr_spectral_width > 0:
        raise InputError("the header has no spectral width: this P-file is not spectroscopy")
    return pfile


def _mapper(pfile: Any, sequence: str) -> tuple[Any, list[Finding]]:
    """spec2nii goes by the sequence's exact name, which sites change and install under folders."""
    from spec2nii.GE.ge_read_pfile import PfileMapper, UnknownPfile

    for name in (sequence, sequence.rpartition("/")[2]):
        pfile.hdr.rhi_psdname = name.encode("latin-1")
        try:
            return pfile.get_mapper, []
        except UnknownPfile:
            continue
    if pfile.hdr.rhi_numecho > 1:
        raise InputError(f"the order of the echoes of the sequence {sequence!r} is not known")
    return PfileMapper, [
        remark("layout", f"the sequence {sequence!r} is not known; its frames are read as those of PROBE")
    ]


def _check_sizes(frames: Any, file_bytes: int) -> None:
    hdr, coils = frames.hdr, frames.get_num_coils
    points, word_bytes, claimed = hdr.rhr_rh_frame_size, hdr.rhr_rh_point_size, hdr.rhr_rh_raw_pass_size
    if word_bytes not in (2, 4) or points < MIN_POINTS or not 1 <= coils <= MAX_COILS or hdr.rhi_nex <= 0:
        raise InputError(
            f"damaged header: {coils} coils, {points} points, {word_bytes}-byte words, NEX {hdr.rhi_nex:g}"
        )
    voxels = frames.get_num_voxels_in_vol
    if voxels < 1 or claimed < max(voxels, _FEWEST_FRAMES) * coils * points * 2 * word_bytes:
        raise InputError(f"damaged header: {claimed} bytes cannot hold {voxels} voxels from {coils} coils")
    if hasattr(hdr, "rhr_rh_da_yres") and voxels == 1:  # the counts by which edited scans are read
        rows = hdr.rhr_rh_da_yres * hdr.rhr_rh_nechoes
        claimed = max(claimed, coils * rows * hdr.rhr_rh_da_xres * 2 * word_bytes)
    held = file_bytes - hdr.rhr_rdb_hdr_off_data
    if held < claimed or hdr.rhr_rdb_hdr_off_data <= 0:
        raise InputError(
            f"truncated: the header claims {claimed} bytes of samples, but {max(held, 0)} follow"
        )
    if frames.version < 9 and held != claimed:
        raise InputError(
            f"revision {frames.version:g} with a header of {file_bytes - claimed} bytes is unknown"
        )


def _split_frames(frames: Any) -> tuple[int, bool]:
    """Part water from signal. Returns the excitations summed in a frame, and whether there is water.

    spec2nii takes 16 / NEX frames for water, whatever the header says and even if frames are not sums.
    """
    hdr, raw = frames.hdr, frames.raw_data
    count, nex = raw.shape[3], max(round(hdr.rhi_nex), 1)
    excitations, water = round(hdr.rhr_rh_user4), round(hdr.rhr_rh_user19)
    if excitations // nex + water == count:
        summed = nex
    elif nex > 1 and 0 <= count - excitations <= max(water, 1) * nex:  # each excitation has its own frame
        summed, water = 1, count - excitations
    elif excitations // nex + 16 // nex == count:
        summed, water = nex, 16 // nex
    else:
        raise InputError(
            f"{count} frames do not fit the header's {excitations} excitations, NEX {nex} "
            f"and {water} water frames"
        )
    signal = _unchopped(raw[:, :, :, water:])
    frames.raw_suppressed = signal
    frames.raw_unsuppressed = _unchopped(raw[:, :, :, :water]) if water else signal
    return summed, water > 0


def _unchopped(block: ComplexArray) -> ComplexArray:
    """Frames of single excitations alternate in sign, unless the receiver followed the phase cycle."""
    earlier, later = block[:, :, :, :-1].astype(complex), block[:, :, :, 1:].astype(complex)
    # Four standard errors of the correlation of noise: frames that hold nothing are left as they are.
    chance = 4 * np.linalg.norm(earlier * later) / np.sqrt(2)
    if np.vdot(earlier, later).real < -chance:
        block[:, :, :, 1::2] *= -1
    return block


def _undo_scaling(frames: Any) -> int:
    """spec2nii scales an edited scan's water and signal differently. Returns the excitations in a frame."""
    raw, hdr = frames.raw_data, frames.hdr  # (x, y, z, time, frames, coils); frame 0 is the baseline
    for block, end, row in ((frames.raw_unsuppressed, 0, 1), (frames.raw_suppressed, -1, -1)):
        if block.size:
            scaled = np.linalg.norm(block.reshape(*block.shape[:5], -1)[..., end].astype(complex))
            block *= np.linalg.norm(raw[:, :, :, :, row].astype(complex)) / scaled if scaled else 1
    are_sums = int(hdr.rhr_rh_user4 / hdr.rhr_rh_navs + hdr.rhr_rh_user19) == hdr.rhr_rh_nframes
    return int(hdr.rhr_rh_navs) if are_sums else 1


def _gain(pfile: Any) -> float | None:
    """1 at R1 = 13 and R2 = 30. A step of the analogue R1 is 3 dB, and one of the digital R2 is 6 dB."""
    # R1, R2 and the transmit gain precede the frequency; spec2nii does not name them.
    offset = type(pfile.hdr).rhr_rh_ps_mps_freq.offset - 12
    r1, r2 = struct.unpack_from("<2i" if pfile.endian == "little" else ">2i", bytes(pfile.hdr), offset)
    return float(2 ** ((r1 - 13) / 2 + r2 - 30)) if 0 < r1 <= 15 and 0 < r2 <= 31 else None

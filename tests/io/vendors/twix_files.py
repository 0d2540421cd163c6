"""Twix files in the layout of VB, with as much of a header as the readers need."""

import struct

import numpy as np

from tests.io.lines import F0_MHZ, WIDTH_HZ

LOOPS = ("Lin", "Ave", "Sli", "Par", "Eco", "Phs", "Rep", "Set", "Seg", "Ida", "Idb", "Idc", "Idd", "Ide")


def twix(path, fids, sequence, loops=(), times_s=None, free=0, signature="", protocol=()):
    """`fids` is (readouts, points), in our sign; `loops` gives each counter's value for each readout."""
    yaps = {
        "tSequenceFileName": f'"{sequence}"',
        "sTXSPEC.asNucleusInfo[0].lFrequency": round(F0_MHZ * 1e6),
        "sRXSPEC.alDwellTime[0]": round(1e9 / WIDTH_HZ),
        "alTE[0]": 20_000,
    } | dict(protocol)
    texts = ["Manufacturer", "ManufacturersModelName", "DeviceSerialNumber", "InstitutionName", "PatientName"]
    texts += ["InstitutionAddress", "tProtocolName", "PatientBirthDay", "SequenceFileName", "tICEProgramName"]
    strings = dict.fromkeys(texts, "x") | {"SoftwareVersions": "syngo MR B17", "ResonantNucleus": "1H"}
    strings |= {"tSequenceString": sequence.rpartition("\\")[2], "tSequenceFileName": sequence}
    strings |= {"tSequenceVariant": signature or "SK", "PatientPosition": "HFS"}
    numbers = {"Frequency": round(F0_MHZ * 1e6), "TR": 50_000, "FlipAngle": 90, "flUsedPatientWeight": 70}
    numbers |= {f"lFinalMatrixSize{axis}": 1 for axis in ("Phase", "Read", "Slice")} | {"PatientSex": 3}
    xml = "".join(f'<ParamString."{key}"> {{ "{value}" }}\n' for key, value in strings.items())
    xml += "".join(f'<ParamLong."{key}"> {{ {value} }}\n' for key, value in numbers.items())
    listed = "".join(f"{key} = {value}\n" for key, value in yaps.items())
    listed = f"### ASCCONV BEGIN ###\n{listed}### ASCCONV END ###\n"
    parts = {"Config": xml, "Dicom": xml, "Meas": xml, "MeasYaps": listed, "Phoenix": listed}
    header = b"".join(
        f"{name}\0".encode() + struct.pack("<I", len(text)) + text.encode() for name, text in parts.items()
    )
    header = header.ljust(16_376, b"\0")  # mapVBVD takes a short one for VD's
    content = struct.pack("<2I", len(header) + 8, len(parts)) + header
    for index, fid in enumerate([*fids, np.zeros(16, complex)]):
        is_end, head = index == len(fids), bytearray(128)
        at = min(index, len(fids) - 1)
        ticks = round(400 * (100 * at if times_s is None else times_s[at]))
        struct.pack_into("<7I2H", head, 0, 128 + 8 * len(fid), 1, index + 1, ticks, 0, is_end, 0, len(fid), 1)
        struct.pack_into("<14H", head, 32, *(loops[name][at] if name in loops else 0 for name in LOOPS))
        struct.pack_into("<H", head, 88, free)
        content += head + fid.conj().astype("<c8").tobytes()
    path.write_bytes(content)
    return path

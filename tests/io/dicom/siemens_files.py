"""Files of Siemens' private class, as syngo VE writes them."""

import struct

import numpy as np
import pydicom
from pydicom.dataset import Dataset, FileMetaDataset

from mrsistream.io.dicom.fields import SIEMENS_CLASS

F0_MHZ, POINTS = 123.25, 512
TIME_S = np.arange(POINTS) / 2000
EDDY = np.exp(1.5j * np.exp(-TIME_S / 0.03))


def _lines(*lines, seed):
    noise = np.random.default_rng(seed).normal(0, 0.02, (POINTS, 2)) @ [1, 1j]
    return noise + sum(a * np.exp((2j * np.pi * (4.65 - ppm) * F0_MHZ - 18) * TIME_S) for ppm, a in lines)


def brain(seed=0):
    return _lines((2.01, 1), (3.03, 0.7), (3.21, 0.5), seed=seed)


def water(seed=0):
    return _lines((4.65, 2000), seed=seed)


def _csa(fields):
    content = b"SV10\4\3\2\1" + struct.pack("<2I", len(fields), 77)
    for name, value in fields.items():
        values = value if isinstance(value, list | tuple) else [value]
        vr = {int: b"IS", float: b"DS", str: b"LO"}[type(values[0])]
        content += struct.pack("<64si4s3i", name.encode(), len(values), vr, 0, len(values), 77)
        for text in (f"{one}\0".encode() for one in values):
            content += struct.pack("<4i", len(text), len(text), 77, len(text)) + text + bytes(-len(text) % 4)
    return content


def ima(folder, fid, number=1, series=(5, "svs_se"), *, elements=(), protocol=None, study="1.1", **changes):
    """`changes` are fields of the CSA header."""
    entries = {"tSequenceFileName": r'""%SiemensSeq%\svs_se""', "alTE[0]": 30000, "lAverages": 4}
    entries |= {"sSpecPara.lAutoRefScanMode": 1} | (protocol or {})
    for at, name in enumerate(elements):
        entries[f"sCoilSelectMeas.aRxCoilSelectData[0].asList[{at}].sCoilElementID.tElement"] = f'""{name}""'
    text = "".join(f"{key}\t = \t{value}\n" for key, value in entries.items())
    fields = {
        **dict.fromkeys(("Rows", "Columns", "NumberOfFrames"), 1),
        **dict.fromkeys(("VoiPhaseFoV", "VoiReadoutFoV", "VoiThickness"), 20.0),
        **{"DataPointColumns": POINTS, "RealDwellTime": 500_000, "ImagingFrequency": F0_MHZ},
        **{"ImagedNucleus": "1H", "SequenceName": "svs_se", "ImaCoilString": "HEA;HEP"},
        **{"EchoTime": 30.0, "RepetitionTime": 2000.0, "InversionTime": 0.0, "FlipAngle": 90.0},
        **{"TransmittingCoil": "Body", "ReceivingCoil": "Head", "VoiPosition": [1.0, 2.0, 3.0]},
        "ImageOrientationPatient": [1.0, 0.0, 0.0, 0.0, 1.0, 0.0],
    } | changes
    dataset = Dataset()
    dataset.update(
        {"SOPClassUID": SIEMENS_CLASS, "SOPInstanceUID": "1.2", "Manufacturer": "SIEMENS"}
        | {"SoftwareVersions": "syngo MR E11", "ProtocolName": "svs_se", "PatientPosition": "HFS"}
        | {"StudyInstanceUID": study, "SeriesInstanceUID": f"{study}.{series[0]}", "InstanceNumber": number}
        | {"SeriesNumber": series[0], "SeriesDescription": series[1], "PatientWeight": 70}
        | dict.fromkeys(("ManufacturerModelName", "DeviceSerialNumber", "InstitutionName"), "x")
        | dict.fromkeys(("InstitutionAddress", "PatientName", "PatientBirthDate", "PatientSex"), "")
    )
    block = dataset.private_block(0x29, "SIEMENS CSA HEADER", create=True)
    block.add_new(0x10, "OB", _csa(fields))
    block.add_new(
        0x20, "OB", _csa({"MrPhoenixProtocol": f"### ASCCONV BEGIN ###\n{text}### ASCCONV END ###"})
    )
    samples = dataset.private_block(0x7FE1, "SIEMENS CSA NON-IMAGE", create=True)
    samples.add_new(0x10, "OB", fid.astype("<c8").tobytes())
    dataset.file_meta = FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = pydicom.uid.ExplicitVRLittleEndian
    path = folder / f"{study}-{series[0]}-{fields['ImaCoilString']}-{number}.ima"
    dataset.save_as(path, enforce_file_format=True)
    return path


GAINS = {"H1": 1, "H2": 0.5j, "H3": -0.8}


def uncombined(folder, fids, series=(5, "svs_se")):
    """H1's instance numbers start two lower than the others'. Gives the samples that were written."""
    for at, fid in enumerate(fids):
        for name, gain in (GAINS | {"HC1-7": 9}).items():
            number = at + (1 if name == "H1" else 3)
            options = {"elements": GAINS, "protocol": {"ucUncombImages": "0x1"}, "ImaCoilString": name}
            ima(folder, gain * fid, number, series, **options)
    return np.array([[gain * fid for gain in GAINS.values()] for fid in fids], np.complex64)


def save_all(folder, first=30, roles=("ref", "ECC", "noECC"), seed=0, **changes):
    fids = {"ref": water(seed) * EDDY, "ECC": brain(seed), "noECC": brain(seed) * EDDY}
    for number, (role, fid) in enumerate(fids.items(), first):
        if role in roles:
            ima(folder, fid, 1, (number, f"svs_se_30_{role}"), **changes)
    return {role: fid.astype(np.complex64) for role, fid in fids.items()}

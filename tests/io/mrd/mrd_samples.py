"""MRD made by the `ismrmrd` package, for the tests of files and of streams."""

import io

import ismrmrd
import numpy as np
from ismrmrd.serialization import ProtocolSerializer

XML = """<?xml version="1.0" encoding="utf-8"?>
<ismrmrdHeader xmlns="http://www.ismrm.org/ISMRMRD">
  <subjectInformation><patientName>Secret^Name</patientName><patientID>Secret-7</patientID></subjectInformation>
  <measurementInformation>
    <patientPosition>HFS</patientPosition><protocolName>../../präss</protocolName>
  </measurementInformation>
  <acquisitionSystemInformation>
    <systemVendor>SIEMENS</systemVendor><systemFieldStrength_T>2.89</systemFieldStrength_T>
    <institutionName>Secret Hospital</institutionName>
  </acquisitionSystemInformation>
  <experimentalConditions><H1resonanceFrequency_Hz>123250000</H1resonanceFrequency_Hz></experimentalConditions>
  <sequenceParameters><TR>2000</TR><TE>30</TE></sequenceParameters>
</ismrmrdHeader>"""


def fid(ppm=2.01, amplitude=1.0, points=256, seed=0):
    """One line in two coils, in our convention, at a dwell of 500 us."""
    t = np.arange(points) * 5e-4
    line = amplitude * np.exp((2j * np.pi * (4.65 - ppm) * 123.25 - 30) * t)
    noise = np.random.default_rng(seed).normal(size=(2, points, 2)) @ [1, 1j]
    return (np.outer([1, 0.5j], line) + 0.02 * noise).astype(np.complex64)


def readout(samples, *flags, idx=None, **fields):
    """`samples` as Siemens would send them: conjugated."""
    acquisition = ismrmrd.Acquisition.from_array(np.conj(samples), **{"sample_time_us": 500.0, **fields})
    for flag in flags:
        acquisition.set_flag(flag)
    for name, value in (idx or {}).items():
        setattr(acquisition.idx, name, value)
    return acquisition


def scan_readouts(count=4):
    """Noise, a dummy, a water reference and `count` transients."""
    return [
        readout(fid(amplitude=0), ismrmrd.ACQ_IS_NOISE_MEASUREMENT),
        readout(fid(amplitude=3), ismrmrd.ACQ_IS_DUMMYSCAN_DATA),
        readout(fid(4.65, 500), ismrmrd.ACQ_IS_PHASECORR_DATA),
        *(readout(fid(seed=n), idx={"set": n}, acquisition_time_stamp=9 + 800 * n) for n in range(count)),
    ]


def serialized(*items, close=True):
    stream = io.BytesIO()
    serializer = ProtocolSerializer(stream)
    for item in items:
        if isinstance(item, bytes):
            stream.write(item)
        else:
            serializer.serialize(item)
    if close:
        serializer.close()
    return stream.getvalue()


def header_message(xml=XML):
    """With the NUL that real clients add."""
    body = xml.encode() + b"\0"
    return b"\3\0" + len(body).to_bytes(4, "little") + body


def write_file(path, readouts, xml=XML, group="dataset"):
    with ismrmrd.Dataset(path, group) as dataset:
        dataset.write_xml_header(xml.encode())
        for one in readouts:
            dataset.append_acquisition(one)
    return path

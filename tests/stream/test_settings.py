"""Settings and findings, from a file through `convert`, the wire, the journal and the store."""

import itertools
import json
import math
import threading
from dataclasses import replace

import h5py
import nibabel
import numpy as np
import pytest
import zmq
from nifti_mrs.nifti_mrs import NIFTI_MRS
from nifti_mrs.validator import validate_nifti_mrs

from mrsistream.io.nifti.write import write_nifti
from mrsistream.io.read import read_scan
from mrsistream.io.store.scan_file import read_stored_scan
from mrsistream.model.errors import InputError
from mrsistream.model.finding import doubt, remark
from mrsistream.model.scan import Scan, ScanHeader, Transient
from mrsistream.stream import wire
from mrsistream.stream.events import Stored
from mrsistream.stream.intake import Intake
from mrsistream.stream.zeromq.sender import Sender

HEADER = ScanHeader(f0_mhz=123.2, dwell_s=5e-4, points=16)
FID = np.ones(16, complex)
DOUBT, REMARK = doubt("header", "TE is unlikely", "ask the site"), remark("layout", "no tag")
TAGS = (
    *("DIM_COIL", "DIM_DYN", "DIM_EDIT", "DIM_ISIS", "DIM_METCYCLE", "DIM_PHASE_CYCLE"),
    *("DIM_INDIRECT_0", "DIM_INDIRECT_1", "DIM_USER_0", "DIM_MEAS"),
)


def whole(scan):
    return scan.header, [vars(one) | {"samples": one.samples.tobytes()} for one in scan.transients]


def random_file(rng, path):
    """As another program writes it. Each FID's first sample is its own place in the array."""
    tags = rng.choice(TAGS, rng.integers(4), replace=False).tolist()
    sizes = rng.integers(1, 5, len(tags)).tolist()
    keys = {"SpectrometerFrequency": [123.2], "ResonantNucleus": ["1H"]}
    names = iter(rng.permutation(["EchoTime", "InversionTime", "Bval"]).tolist())
    for number, (tag, size) in enumerate(zip(tags, sizes, strict=True), 5):
        keys |= {f"dim_{number}": tag, f"dim_{number}_info": f"about {tag}"}
        if tag != "DIM_COIL" and rng.random() < 0.6:
            name, values = next(names), rng.integers(1, 4, size).tolist()
            header = {name: {"Value": values, "Description": "in s/mm2"} if name == "Bval" else values}
            labels = {"EditCondition": list("DBCA"[:size])} if tag == "DIM_EDIT" else {}
            keys[f"dim_{number}_header"] = header | labels
    grid = (2, 3, 1) if rng.random() < 0.25 else (1, 1, 1)
    places = np.arange(math.prod([*grid, *sizes])).reshape(*grid, 1, *sizes)
    image = nibabel.Nifti2Image(np.repeat(places + 1j, 16, axis=3).astype(np.complex64), np.eye(4))
    image.header["pixdim"][4] = 5e-4
    image.header.extensions.append(nibabel.nifti1.Nifti1Extension(44, json.dumps(keys).encode()))
    image.to_filename(path)
    return path


def disordered(rng, scan):
    """As a scanner or a sender might give it."""
    shots = list(scan.transients)
    if rng.random() < 0.3:  # more loops than a file has dimensions
        more = itertools.product(shots, range(2), range(2))
        shots = [
            replace(
                one,
                samples=one.samples + 1j * (2 * a + b),
                settings={**one.settings, "DIM_USER_1": a, "DIM_USER_2": b},
            )
            for one, a, b in more
        ]
    match rng.integers(4):
        case 0:
            shots = [shots[index] for index in rng.permutation(len(shots))]
        case 1:
            shots.sort(key=lambda one: (one.condition or "", json.dumps(one.settings)))
        case 2:
            shots = shots[: rng.integers(1, len(shots) + 1)]
    shots = [replace(one, time_s=float(index)) for index, one in enumerate(shots)]
    if rng.random() < 0.3:
        shots[0] = replace(
            shots[0], settings={"Pulse": {"ppm": [1.9, 4.56]}, "DIM_DYN": 7, "EditCondition": "x"}
        )
    if rng.random() < 0.3:
        shots[:0] = [replace(shots[0], kind="reference", settings={"EchoTime": te}) for te in (0.03, 0.1)]
    header = scan.header.model_copy(update={"k_space": scan.header.grid is not None})
    return Scan(header, shots)


def converted(scan, path):
    for written in write_nifti(path, scan):
        validate_nifti_mrs(NIFTI_MRS(written))
    return read_scan(path)


def as_others_see(path):
    """The tags and header keys that go with each FID. Repeats and phase steps are not told apart."""
    image = nibabel.load(path)
    keys, seen = image.header.extensions[0].json(), {}
    for place, sample in np.ndenumerate(np.asarray(image.dataobj)[:, :, :, 0]):
        seen[sample] = labels = {"cell": place[:3]}
        for number, step in enumerate(place[3:], 5):
            if image.shape[number - 1] > 1 and keys[f"dim_{number}"] not in ("DIM_DYN", "DIM_PHASE_CYCLE"):
                labels[keys[f"dim_{number}"]] = step, keys[f"dim_{number}_info"]
            for key, entry in keys.get(f"dim_{number}_header", {}).items():
                if key != "EditCondition":
                    labels[key] = (
                        (entry["Value"][step], entry["Description"]) if key == "Bval" else entry[step]
                    )
    return seen


@pytest.mark.parametrize("seed", range(100))
def test_convert_loses_nothing(tmp_path, seed):
    rng = np.random.default_rng(seed)
    scan = read_scan(random_file(rng, tmp_path / "theirs.nii"))
    assert whole(converted(scan, tmp_path / "ours.nii")) == whole(scan)
    assert as_others_see(tmp_path / "ours.nii") == as_others_see(tmp_path / "theirs.nii")
    scan = disordered(rng, scan)
    assert whole(converted(scan, tmp_path / "any.nii")) == whole(scan)


def stored(folder, settle, scan, **options):
    """By way of the wire, and of a server that is stopped before the end."""
    numbered = (wire.Numbered("a", *each) for each in enumerate(scan.transients))
    start = wire.Start(scan="a", header=scan.header, warnings=wire.start_warnings(scan.findings))
    messages = [wire.decode(wire.encode(one)) for one in (start, *numbered)]
    with Intake(folder, **options) as intake:
        assert {intake.receive(one).type for one in messages} == {"ack"}
    with Intake(folder, **options) as intake:
        intake.receive(wire.End(scan="a", count=len(scan.transients)))
        (event,) = (one for one in settle(intake, Stored) if isinstance(one, Stored))
        assert {intake.receive(one).type for one in messages} == {"ack"}  # as exact repeats
    return event


@pytest.mark.parametrize("seed", range(16))
def test_what_is_streamed_and_stored_equals_the_file(tmp_path, settle, seed):
    rng = np.random.default_rng(seed)
    scan = converted(disordered(rng, read_scan(random_file(rng, tmp_path / "a.nii"))), tmp_path / "b.nii")
    assert whole(read_stored_scan(stored(tmp_path / "store", settle, scan).path)) == whole(scan)


@pytest.mark.parametrize(
    ("settings", "findings", "version"),
    [({}, [REMARK], 1), ({"DIM_ISIS": 0}, [], 2), ({}, [REMARK, DOUBT], 2)],
)
def test_only_what_needs_version_2_has_it(tmp_path, settle, settings, findings, version):
    scan = Scan(HEADER, [Transient(FID, settings=settings)], findings)
    start = wire.Start(scan="a", header=HEADER, warnings=wire.start_warnings(findings))
    messages = start, wire.Numbered("a", 0, scan.transients[0])
    assert max(json.loads(wire.encode(one)[0])["version"] for one in messages) == version
    with h5py.File(stored(tmp_path, settle, scan).path) as file:
        assert file.attrs["format_version"] == version
        assert json.loads(file["warnings"][()])["sender"] == list(scan.warnings)


def test_a_doubt_keeps_its_code_state_and_advice(tmp_path, settle, make_scan):
    event = stored(tmp_path, settle, Scan(make_scan().header, make_scan().transients, [REMARK, DOUBT]))
    assert read_stored_scan(event.path).findings == (REMARK, DOUBT)
    assert event.result.findings[:2] == (DOUBT, REMARK)  # the gravest first


@pytest.mark.parametrize("keep", [False, True])
def test_identifying_settings_are_stored_only_if_asked_for(tmp_path, settle, keep):
    scan = Scan(HEADER, [Transient(FID, settings={"PatientID": "X17X17", "EchoTime": 0.03})])
    path = stored(tmp_path, settle, scan, keep_identifiers=keep).path
    assert (b"X17X17" in path.read_bytes()) == keep
    assert read_stored_scan(path).transients[0].settings["EchoTime"] == 0.03


def test_a_repeat_must_have_the_same_settings_in_any_order(tmp_path):
    with Intake(tmp_path) as intake:
        intake.receive(wire.Start(scan="a", header=HEADER))
        sent = ({"a": 1, "b": 2}, {"b": 2, "a": 1}, {"a": 1, "b": 3})
        replies = [intake.receive(wire.Numbered("a", 0, Transient(FID, settings=one))) for one in sent]
    assert [one.code for one in replies] == [None, None, "conflict"]


def test_a_server_of_version_1_is_told_findings_as_sentences():
    taken = []

    def serve(socket):
        while len(taken) < 3 and socket.poll(5000):
            peer, fields, *_ = socket.recv_multipart()
            taken.append(json.loads(fields))
            refusal = {"type": "error", "code": "version", "message": "this server speaks 1"}
            reply = {"type": "ack"} if taken[-1]["version"] == 1 else refusal
            socket.send_multipart([peer, json.dumps(reply).encode()])

    with zmq.Context.instance().socket(zmq.ROUTER) as socket:
        socket.bind("inproc://version-1")
        server = threading.Thread(target=serve, args=(socket,))
        server.start()
        with Sender("inproc://version-1") as sender:
            sender.start(HEADER, [DOUBT])
            with pytest.raises(InputError, match="upgrade the server"):
                sender.send(Transient(FID, settings={"DIM_ISIS": 0}))
        server.join()
    assert taken[1]["warnings"] == [str(DOUBT)]

"""Programs keep working: the keys and types of every JSON answer, and the HTTP routes.

A key is known by the examples here. If one stops showing a key that the product still has, as when a list is
now empty or a value null, change the example until it shows again.
"""

import json
import re
import shutil
from pathlib import Path
from urllib.error import HTTPError
from urllib.request import ProxyHandler, build_opener

import pytest
import zmq

import mrsistream
from tests.released.json_keys import json_facts
from tests.released.running import COMMANDS, captured_messages, flags, reply_to, run, serving
from tests.released.surface import check

SMALL = "--set coils=1 --set points=512"
ELSEWHERE = {"json demo"}  # tests/cli/test_demo.py has a run of it already
ROUTES = "/ /api/live /api/live/SCAN /api/live/SCAN?skip=1 /api/fit/SCAN /api/scans /api/scans?skip=0"
ROUTES += " /scans/SCAN/report.html /scans/SCAN/average.nii.gz /scans/GRID/image.nii.gz"
ROUTES += " /api/live/unknown /api/fit/GRID /scans/unknown/report.html"


def command(name, arguments="", typed=""):
    return json_facts(name, run(f"{name} {arguments}", typed))


def definitions():
    for name in ("sequence --list", "phantom --list", "basis --list", "simulate --list", "qa list"):
        yield from command(name)
    yield from command("pulse", "hs")
    yield from command("sequence", "press")
    yield from command("sequence", "steam")
    yield from command("phantom", "braino")
    yield from command("basis", "press --molecules NAA -o one.basis")
    for protocol in Path("definitions-1/qa").iterdir():
        yield from command("qa show", protocol.as_posix())
    yield from command("keys", "keys --client scanner")
    Path("r.toml").write_text('count = 1\nsequence = "press"\nphantom = "braino"\nset = {transients = 1}')
    yield from command("dataset", "r.toml -o set.h5 --jobs 1")


def single_voxels():
    scan = f"press braino {SMALL} --set transients=12 --artefact spike"
    yield from command("simulate", f"{scan} -o scan.nii.gz")
    for file in ("scan.nii.gz", "nifti-1/cycled.nii.gz", "nifti-1/difference.nii.gz", "nifti-1/grid.nii.gz"):
        yield from command("info", file)
    yield from command("convert", "scan.nii.gz -o copy.nii.gz")
    yield from command("process", "scan.nii.gz -o average.nii.gz")
    yield from command("process", "nifti-1/edited.nii.gz")
    yield from command("fit", "scan.nii.gz --molecules NAA,Cr,PCh,Glu,mIns")
    for file in ("scan.nii.gz", "classifier-1/noisy.nii.gz", "nifti-1/grid.nii.gz"):
        yield from command("qc score", file)
    scan = mrsistream.open_scan("scan.nii.gz")
    averager = mrsistream.Averager(scan.header)
    for transient in scan.transients:
        averager.add(transient)
    yield from json_facts("Result.summary()", json.loads(json.dumps(averager.finish().summary())))


def qa():
    virtual = f"--virtual {SMALL} --set transients=8"
    yield from command("qa run", f"daily {virtual} --artefact ghost:strength=5")
    yield from command("qa run", f"definitions-1/qa/drift.toml --virtual {SMALL} --date 2025-01-01")
    yield from command("qa baseline", "--history baseline-1 --virtual --first 5")
    yield from command("qa trend", "--history baseline-1 --virtual")


def grids():
    yield from command("simulate", f"press head {SMALL} --set grid=4x4 -o csi.nii.gz")
    yield from command("mrsi maps", "csi.nii.gz -o maps")
    yield from command("mrsi denoise", "csi.nii.gz -o smooth.nii.gz")
    yield from command("mrsi separate", "csi.nii.gz -o tissues")
    rows = [f"{name}.nii.gz,{name},{x},{y},0,{y % 2}" for name in "ab" for x in (1, 2) for y in range(4)]
    for name in "ab":
        shutil.copy("smooth.nii.gz", f"{name}.nii.gz")
    Path("labels.csv").write_text("\n".join(["file,subject,x,y,z,acceptable", *rows]))
    yield from command("qc train", "labels.csv -o site.skops")
    yield from command("qc label", "labels.csv smooth.nii.gz -o site.skops", "q\n")


def published(subscriber):
    """The facts of one scan's messages. Returns the last."""
    while True:
        message = subscriber.recv_json()
        if message["type"] != "revised":  # whether one comes depends on the verdicts
            yield from json_facts(f"published {message['type']}", message)
        if message["type"] == "stored":
            return message


def route_facts(route, address):
    try:
        answer = build_opener(ProxyHandler({})).open(address, timeout=120)
    except HTTPError as refusal:
        with refusal:
            return [("http", route, f"status {refusal.code}")]
    with answer:
        kind = answer.headers.get_content_type()
        keys = json_facts(route.partition("?")[0], json.load(answer)) if kind == "application/json" else []
        return [("http", route, f"status {answer.status}", kind), *keys]


def routes_without_an_example():
    """Those under /page and /static belong to the page, and may change."""
    source = "".join(path.read_text("utf-8") for path in Path(mrsistream.__file__).parent.rglob("*.py"))
    declared = re.findall(r'\bRoute\(\s*"([^"]+)"', source)
    assert "/api/live" in declared, "the routes are no longer declared in the way that this test knows"
    for route in declared:
        tried = any(re.fullmatch(re.sub(r"{.*?}", "[^/]+", route), one) for one in ROUTES.split())
        if not tried and not route.startswith(("/page/", "/static/")):
            yield "http", route, "exists"


def the_server():
    context = zmq.Context.instance()
    with (
        serving("--store scans --publish tcp://127.0.0.1:0 --http 0 --fit") as server,
        context.socket(zmq.SUB) as subscriber,
        context.socket(zmq.DEALER) as sender,
    ):
        listen, publish, http = server.addresses
        subscriber.subscribe("")
        subscriber.rcvtimeo, sender.linger = 60_000, 0
        subscriber.connect(publish)
        sender.connect(listen)
        messages = captured_messages()
        for frames in (messages[-1], *messages):  # an end before its header is refused
            reply = reply_to(sender, frames)
            yield from json_facts(f"reply {reply['type']}", reply)
        list(published(subscriber))  # a new subscriber may have missed the start of this first scan
        scan = f"press braino {SMALL} --set transients=12 --artefact spike"
        yield from command("send", f"nifti-1/grid.nii.gz --to {listen}")
        grid = yield from published(subscriber)
        yield from json_facts("simulate --to", run(f"simulate {scan} --to {listen} --interval 0"))
        stored = yield from published(subscriber)
        for route in ROUTES.split():
            path = route.replace("SCAN", stored["scan"]).replace("GRID", grid["scan"])
            yield from route_facts(route, http + path)
    yield from json_facts("serve", server.answer)
    yield from routes_without_an_example()


def facts():
    return [*definitions(), *single_voxels(), *qa(), *grids(), *the_server()]


@pytest.mark.usefixtures("among_fixtures")
def test_keys_types_and_routes():
    """All in one, so that an example which is dropped shows as a removal."""
    found = facts()
    check(found, lambda owner: owner.split()[0] in ("json", "http") and owner not in ELSEWHERE)
    with_json = {
        name.replace("mrsistream", "json") for name, one in COMMANDS.items() if "--json" in flags(one)
    }
    assert with_json - ELSEWHERE - {owner for owner, *_ in found} == set(), "these need an example here"

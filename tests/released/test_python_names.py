"""Programs keep working: an entry here may be added, or gain an optional argument, but never go."""

import dataclasses
import inspect
import re
from pathlib import Path

import pytest
from pydantic import BaseModel

import mrsistream
from mrsistream.model.validation import Model

CALLS = {
    "open_scan": "(path, reference=None, options=None)",
    "simulate": "(sequence, phantom, settings=(), artefacts=(), seed=0)",
    "write_average": "(path, result)",
    "arsos_outputs": "(aligned, domain)",
    "Scan": "(header, transients, warnings=())",
    "Scan.of_kind": "(self, kind)",
    "Scan.with_reference": "(self, water)",
    "Transient": "(samples, kind='signal', condition=None, phase_step=None, time_s=None, cell=None)",
    "Averager": "(header, options=None)",
    "Averager.add": "(self, transient)",
    "Averager.result": "(self)",
    "Averager.finish": "(self)",
    "Result.aligned": "(self, indices)",
    "Result.summary": "(self)",
    "Sender": "(endpoint='tcp://127.0.0.1:5770', *, timeout_s=30.0, key=None)",
    "Sender.start": "(self, header, warnings=(), scan_id=None)",
    "Sender.send": "(self, transient)",
    "Sender.end": "(self)",
    "Sender.close": "(self)",
}
MEMBERS = {
    "Scan": "header transients warnings of_kind with_reference",
    "ScanHeader": "f0_mhz dwell_s points coils nucleus receiver_ppm te_ms tr_ms tm_ms sequence protocol "
    "manufacturer scanner_model receive_coil water_suppressed receiver_gain expected_transients affine_mm "
    "grid k_space extra voxel_mm",
    "Transient": "samples kind condition phase_step time_s cell",
    "ReadOptions": "dwell_s f0_mhz nucleus series reference_series conjugate keep_identifiers "
    "reference_beside",
    "Options": "peak average eddy remove_water arsos_domain edit",
    "Averager": "add verdicts result finish",
    "Verdict": "index accepted reason frequency_offset_hz phase_offset_deg condition time_s linewidth_hz "
    "linewidth_sd_hz relative_height residual_water",
    "Result": "summary fid difference averages condition combined aligned reference header verdicts warnings "
    "steps",
    "Averages": "plain screened arsos aligned",
    "Sender": "start send end close",
}
INTERNAL_MEMBERS = {"Result": {"finished", "reliability"}}
ERRORS = {"InputError": ValueError, "DeliveryError": ConnectionError}


def members(kind):
    names = set(dir(kind))
    if issubclass(kind, BaseModel):
        names = names - set(dir(Model)) | set(kind.model_fields)
    elif dataclasses.is_dataclass(kind):
        names |= {field.name for field in dataclasses.fields(kind)}
    return {name for name in names if not name.startswith("_")}


def test_the_public_names_are_these_and_no_others():
    assert set(mrsistream.__all__) == {name.split(".")[0] for name in (*CALLS, *MEMBERS, *ERRORS)}
    assert all(issubclass(getattr(mrsistream, name), base) for name, base in ERRORS.items())


@pytest.mark.parametrize("name", CALLS)
def test_arguments(name):
    owner, _, method = name.partition(".")
    called = getattr(mrsistream, owner)
    parameters = inspect.signature(getattr(called, method) if method else called).parameters.values()
    public = [one.replace(annotation=one.empty) for one in parameters if not one.name.startswith("_")]
    assert str(inspect.Signature(public)) == CALLS[name]


@pytest.mark.parametrize("name", MEMBERS)
def test_members(name):
    found = members(getattr(mrsistream, name)) - INTERNAL_MEMBERS.get(name, set())
    assert found == set(MEMBERS[name].split())


def test_each_is_documented():
    docs = Path(__file__).parents[2] / "docs"
    text = (docs / "python.md").read_text("utf-8") + (docs / "reference/wire-protocol.md").read_text("utf-8")
    quoted = set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", text))))
    assert {*mrsistream.__all__, *" ".join(MEMBERS.values()).split()} - quoted == set()
    assert [name for name in mrsistream.__all__ if not getattr(mrsistream, name).__doc__] == []

import pytest

from mrsistream.model.errors import InputError
from mrsistream.model.scan import Scan
from mrsistream.qa.protocol import load_protocol, with_phantom
from mrsistream.qa.run import run_protocol
from mrsistream.qa.virtual import as_input, virtual_inputs

DAILY = load_protocol("daily")


def ratios(one, protocol=DAILY):
    return {check.name: check for check in run_protocol(protocol, [one]).run.checks if "ratio" in check.name}


@pytest.fixture(scope="module")
def stale():
    """Braino with 60% of its NAA left."""
    settings = ["transients=2", "coils=1", "phantom.compartments.brain.solutes.NAA.mm=7.5"]
    return next(virtual_inputs(DAILY, settings))


def exported(one, name, **fields):
    header = one.scan.header.model_copy(update={"extra": {}, "protocol": "press", **fields})
    return as_input(name, Scan(header, one.scan.transients))


def test_only_the_spoilt_ratio_fails(stale):
    checks = ratios(stale)
    assert checks["naa_ratio"].value == pytest.approx(-40, abs=3)
    assert [check.status for check in checks.values()] == ["fail", "pass", "pass", "pass"]


def test_an_unknown_phantom_is_not_judged_until_it_is_declared(stale):
    unknown = exported(stale, "not_braino")
    assert all(check.note.startswith("not applicable") for check in ratios(unknown).values())
    assert ratios(unknown, braino := with_phantom(DAILY, "Braino"))["naa_ratio"].status == "fail"
    assert "TE up to" in ratios(exported(stale, "scan", te_ms=144), braino)["naa_ratio"].note
    declared = load_protocol("daily", ["checks.10.parameters.declared=true"])
    assert declared.checks[10] == braino.checks[10]
    assert ratios(unknown, with_phantom(declared, "sto1"))["naa_ratio"].status == "not measured"
    with pytest.raises(InputError, match="braino"):
        with_phantom(DAILY, "brano")

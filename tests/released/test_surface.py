"""The checker itself, and the checksums of what is frozen."""

import hashlib

import pytest

from tests.released.json_keys import check_keys, json_facts
from tests.released.surface import BROKEN, HERE, STALE, UNLISTED, gather, parse, problems

# A mismatch means that the fixture must be restored, and never that its checksum must be renewed.
FROZEN = {
    "baseline-1": "3f8911ecf0a608619e10f1f60917cd47",
    "basis-1": "81265483008986891c938769af43d598",
    "classifier-1": "2ea99d825db2def6ae6ad91fe7074747",
    "dataset-1": "91b0f59be254ac362fe70a0062d91f6f",
    "definitions-1": "dd3993c25e58590a17c0a0243db26a86",
    "history-1": "f0b1571f456b2a3217bf2c9026d73072",
    "journal-1": "0998c0e0c2ad88f0c4c334a59ab6251a",
    "keys-1": "a3816c5ddf158bfdd912e7d97cc72a05",
    "mrd-1": "1c2766a71e34209021c5958472465cdb",
    "nifti-1": "ab0c29187801e8606a4255dd9111ba90",
    "readings-1.json.gz": "68b6be515ab0712dedc861842b608e9c",
    "scan-1.h5": "2c86292e5ddb4ac8450f93a236e87c8b",
    "surface-1.txt": "3663aff7668da3afdcbaa17680a96c95",
    "values-1.txt": "c2b8cb037ed3b6a3b479688c2716028b",
    "watch-1": "3ab10ad6e3a9cdc95a534e28e5e90e31",
    "wire-1.json": "f982a04eea95e4dd60df725f3a80abab",
}
OLD = "cmd | --n | default 1; at most 8; choice a\ncmd | --in | required; text\n"


def checksum(path):
    files = [path] if path.is_file() else [one for one in path.rglob("[!.]*") if one.is_file()]
    named = sorted((one.relative_to(HERE).as_posix().encode(), one.read_bytes()) for one in files)
    return hashlib.sha256(b"".join(name + b"\0" + content for name, content in named)).hexdigest()[:32]


def test_nothing_of_release_1_has_been_edited():
    assert {path.name: checksum(path) for path in HERE.glob("*-1*")} == FROZEN


@pytest.mark.parametrize(
    "today",
    [
        OLD.replace("--n", "--number"),
        OLD.replace("default 1", "default 2"),
        OLD.replace("default 1", "required"),
        OLD.replace("choice a", "choice b"),
        OLD.replace("at most 8", "at most 4"),
        OLD + "cmd | --n | at least 0",
        OLD + "cmd | --new | required",
    ],
)
def test_no_listing_excuses_a_removal_or_a_change(today):
    for listed in ("", today, OLD, "cmd | --n | internal\ncmd | --new | internal"):
        assert BROKEN in problems(parse(today), parse(OLD), parse(listed))


@pytest.mark.parametrize(
    ("today", "line"),
    [
        (OLD + "cmd | --new | default 0", "cmd | --new | default 0"),
        (OLD + "other | --in | required", "other | --in | required"),
        (OLD + "cmd | --n | choice b", "cmd | --n | choice b"),
        (OLD.replace("at most 8", "at most 16"), "cmd | --n | at most 16"),
        (OLD.replace("required", "default None"), "cmd | --in | default None"),
    ],
)
def test_an_addition_passes_once_it_is_listed(today, line):
    assert problems(parse(today), parse(OLD), {}) == {UNLISTED: [line]}
    assert problems(parse(today), parse(OLD), parse(line)) == {}
    assert problems(parse(OLD), parse(OLD), parse(line)) == {STALE: [line]}


@pytest.mark.parametrize(
    ("then", "now", "fault"),
    [
        ({"a": 1}, {}, BROKEN),
        ({"a": 1}, {"a": "1"}, BROKEN),
        ({"a": 1}, {"a": None}, BROKEN),
        ({"a": [1]}, {"a": [1, None]}, BROKEN),
        ({"warnings": []}, {"warnings": [{}]}, BROKEN),
        ({"a": 1}, {"a": 1, "b": 2}, UNLISTED),
        ({"a": [1, None], "b": None, "c": [1], "d": []}, {"a": [2.5], "b": "x", "c": [], "d": [1]}, None),
    ],
)
def test_json_types(then, now, fault):
    then, now = (gather(json_facts("x", answer)) for answer in (then, now))
    assert list(problems(now, then, {})) == ([fault] if fault else [])


def test_a_fault_fails_the_test_with_its_line():
    with pytest.raises(pytest.fail.Exception, match=r"json keys \| \.server \| was: string \| now: absent"):
        check_keys("keys", {})

from typing import Annotated, Literal

import pytest
from pydantic import Field

from mrsistream.io import definitions
from mrsistream.io.definitions import apply_overrides, load_definition
from mrsistream.io.text import read_text
from mrsistream.model.errors import InputError
from mrsistream.model.validation import Model


class Wait(Model):
    type: Literal["wait"]
    duration_ms: float = 1


class Turn(Model):
    type: Literal["turn"]
    flip_deg: float


class Shape(Model):
    kind: Literal["sinc", "gaussian"] = "sinc"
    samples: int = 10


class Plan(Model):
    name: str = ""
    te_ms: float = 30
    order: tuple[str, ...] = ()
    pulse: Literal["ideal"] | Shape = "ideal"
    named: dict[str, Shape] = Field(default_factory=dict)
    steps: tuple[Annotated[Wait | Turn, Field(discriminator="type")], ...] = ()


@pytest.fixture
def load(tmp_path):
    def run(text, *overrides):
        (tmp_path / "plan.toml").write_text(text, encoding="utf-8")
        return load_definition(Plan, "sequences", tmp_path / "plan.toml", overrides)[0]

    return run


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_text_reads_the_same_however_it_was_saved(tmp_path, encoding, end):
    text = 'name = "Bovée, 5 µs, 3 €"\nte_ms = 20\n'
    (tmp_path / "a").write_bytes(text.replace("\n", end).encode(encoding))
    assert read_text(tmp_path / "a") == text


def test_what_is_not_text_is_refused(tmp_path):
    (tmp_path / "a").write_bytes(b"PK\3\4\0\0" + bytes(range(256)))
    for path, limit, cause in [
        ("a", 999, "not a text"),
        ("a", 9, "limit"),
        ("b", 9, "no such"),
        ("", 9, "not a"),
    ]:
        with pytest.raises(InputError, match=cause):
            read_text(tmp_path / path, limit)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("te = 3", "te: unknown key; did you mean te_ms?"),
        ("TE_MS = 3", "did you mean te_ms?"),
        ("[pulse]\nsampels = 3", "pulse.sampels: unknown key; did you mean samples?"),
        ("[pulse]\nkind = 'gausian'", "pulse.kind: unknown value 'gausian'; did you mean gaussian?"),
        ("pulse = 'idael'", "pulse: unknown value 'idael'; did you mean ideal?"),
        ("[named.a]\nknd = 'sinc'", "named.a.knd: unknown key; did you mean kind?"),
        ("[[steps]]\ntype = 'turn'\nflip = 3", "steps.0.flip: unknown key; did you mean flip_deg?"),
        ("[[steps]]\ntype = 'wait'\nflip_deg = 3", "unknown key; choose from type, duration_ms"),
        ("[[steps]]\ntype = 'turn'", "steps.0.flip_deg: Field required"),
        ("[[steps]]\ntype = 'wiat'", "steps.0: unknown type 'wiat'; did you mean wait?"),
        ("[[steps]]\nflip_deg = 3", "steps.0: needs the key 'type'"),
        ("[[steps]]\ntyep = 'wait'", "steps.0: needs the key 'type'"),
        ("te_ms = nan", "te_ms: Input should be a finite number"),
        ("te_ms = true", "te_ms: should be a number"),
        ("\nte_ms = 3,5", "line 2: 'te_ms = 3,5': write decimals with a point"),
        ("name = \u201ca\u201d", "straight quotes"),
        ("te_ms = 30 ms", "the number alone"),
        ("name = press", "put text in quotes"),
        ('name = "C:\\Users"', "Windows path"),
        ("te_ms = 3\nte_ms = 4", "line 2: 'te_ms = 4': is set twice"),
        ("format_version = 2", "newer than this release"),
        ("format_version = 'a'", "whole number"),
    ],
)
def test_a_mistake_gives_one_line_with_the_file_and_the_fix(load, text, message):
    with pytest.raises(InputError) as caught:
        load(text)
    assert message in str(caught.value)
    assert "plan.toml: " in str(caught.value)
    assert "\n" not in str(caught.value)


def test_overrides_reach_tables_and_lists(load):
    plan = load(
        "format_version = 1\npulse = 'ideal'\n[[steps]]\ntype = 'wait'",
        *("te_ms=68", "name=a=b", "order=[x, y]", "named.a.kind=gaussian", "steps.0.duration_ms = 2.5"),
    )
    assert (plan.te_ms, plan.name, plan.order) == (68, "a=b", ("x", "y"))
    assert (plan.named["a"].kind, plan.steps[0].duration_ms) == ("gaussian", 2.5)


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("te_ms", "KEY=VALUE"),
        ("te_ms=3,5", "point"),
        ("te_ms.a=1", "single value"),
        ("order.1=x", "list of 1"),
    ],
)
def test_bad_overrides_are_refused(load, override, message):
    with pytest.raises(InputError, match=message):
        load("te_ms = 3\norder = ['x']", override)


def test_overrides_leave_their_input_alone():
    fields = {"a": {"b": 1}}
    assert apply_overrides(fields, ["a.b=2"]) == {"a": {"b": 2}}
    assert fields == {"a": {"b": 1}}


@pytest.mark.parametrize("root", ["", "mrsistream/shipped"])
def test_shipped_files_are_found_by_stem_in_a_checkout_and_a_wheel(tmp_path, monkeypatch, root):
    monkeypatch.setattr(definitions, "_PACKAGE", tmp_path / "mrsistream")
    path = tmp_path / root / "plans" / "semi-laser.toml"
    path.parent.mkdir(parents=True)
    path.write_text("te_ms = 28")
    assert load_definition(Plan, "plans", "semi-LASER") == (Plan(te_ms=28), path)
    with pytest.raises(InputError, match="did you mean semi-laser"):
        load_definition(Plan, "plans", "slaser")


def test_invisible_spaces_count_as_spaces_except_in_text(load):
    plan = load(
        "te_ms\u00a0=\u202f20\u00a0# it's\n\u3000name = \"a\u00a0#b\"\u200b\norder = ['''c\u00a0\nd''']"
    )
    assert (plan.te_ms, plan.name, plan.order) == (20, "a\u00a0#b", ("c\u00a0\nd",))


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("表示", "cp932"), ("テスト", "cp932"), ("фантом", "cp1251"), ("体模测试", "gbk"), ("팬텀", "cp949")],
)
def test_text_in_another_code_page_is_refused_but_a_comment_is_not(tmp_path, name, encoding):
    (path := tmp_path / "plan.toml").write_bytes(f'# {name}\nname = "{name}"'.encode(encoding))
    with pytest.raises(InputError, match=r"line 2: .*save the file as UTF-8"):
        load_definition(Plan, "sequences", path)
    path.write_bytes(f"te_ms = 3 # {name}".encode(encoding))
    assert load_definition(Plan, "sequences", path)[0].te_ms == 3


def test_western_text_is_not_taken_for_garbled(tmp_path):
    name = "Größe, solução, päätös, NÃO, «\xa0Été\xa0», 5 µm², 20\xa0°C, \u201cétude\u201d"
    (path := tmp_path / "plan.toml").write_bytes(f'name = "{name}"'.encode("cp1252"))
    assert load_definition(Plan, "sequences", path)[0].name == name

"""Programs keep working: the public names, their members, and how each is called."""

import dataclasses
import inspect
import re
from pathlib import Path
from typing import Literal, get_args, get_origin

from pydantic import BaseModel

import mrsistream
from mrsistream.model.validation import Model
from tests.released.surface import ADDED, check, default_clause

BUILT_BY_CALLERS = {"Scan", "Transient"}  # the other dataclasses are only ever returned
PROTOCOLS = {"__enter__", "__exit__", "__iter__", "__len__", "__getitem__", "__call__"}
BOUNDS = {"ge": "at least", "gt": "at least", "le": "at most", "lt": "at most"}


def call_facts(owner, called):
    parameters = [one for one in inspect.signature(called).parameters.values() if one.name != "self"]
    for place, one in enumerate(parameters):
        if one.kind in (one.VAR_POSITIONAL, one.VAR_KEYWORD):
            yield owner, "(*)" if one.kind == one.VAR_POSITIONAL else "(**)", "any number"
        elif not one.name.startswith("_"):
            thing = f"({one.name})"
            yield owner, thing, "required" if one.default is one.empty else default_clause(one.default)
            if one.kind != one.KEYWORD_ONLY:
                yield owner, thing, f"position {place}"
            if one.kind != one.POSITIONAL_ONLY:
                yield owner, thing, "by name"


def field_facts(owner, model):
    for name, field in model.model_fields.items():
        thing, default = f"({field.alias or name})", field.get_default(call_default_factory=True)
        yield owner, thing, "by name", "required" if field.is_required() else default_clause(default)
        for kind in (field.annotation, *get_args(field.annotation)):
            if get_origin(kind) is Literal:
                yield owner, thing, *(f"choice {choice}" for choice in get_args(kind))
        for limit in field.metadata:
            for bound in BOUNDS.keys() & dir(limit):
                yield owner, thing, f"{BOUNDS[bound]} {getattr(limit, bound)}"


def members(kind):
    names = set(dir(kind))
    if issubclass(kind, BaseModel):
        names = names - set(dir(Model)) | set(kind.model_fields)
    elif dataclasses.is_dataclass(kind):
        names |= {field.name for field in dataclasses.fields(kind)}
    elif issubclass(kind, Exception):
        names -= set(dir(kind.__base__))
    elif kind is mrsistream.Averager:  # some are set when it is made
        names = set(dir(kind(mrsistream.ScanHeader(f0_mhz=123.2, dwell_s=5e-4, points=512))))
    return {name for name in names if not name.startswith("_") or name in PROTOCOLS}


def class_facts(name, kind):
    owner = f"python {name}"
    if issubclass(kind, Exception):
        yield "python", name, *(f"is {base.__name__}" for base in kind.__mro__[1:-3])
    elif issubclass(kind, BaseModel):
        yield from field_facts(owner, kind)
    elif name in BUILT_BY_CALLERS or not dataclasses.is_dataclass(kind):
        yield from call_facts(owner, kind)
    for member in members(kind):
        is_method = callable(getattr(kind, member, None))
        yield owner, f".{member}", "method" if is_method else "attribute"
        if is_method and member not in PROTOCOLS and not is_internal(name, member):
            yield f"{owner}.{member}", "()", "callable"
            yield from call_facts(f"{owner}.{member}", getattr(kind, member))


def is_internal(name, member):
    return "internal" in ADDED.get((f"python {name}", f".{member}"), ())


def facts():
    yield "python", "__version__", type(mrsistream.__version__).__name__
    for name in mrsistream.__all__:
        public = getattr(mrsistream, name)
        yield "python", name, "class" if inspect.isclass(public) else "function"
        if inspect.isclass(public):
            yield from class_facts(name, public)
        else:
            yield from call_facts(f"python {name}", public)


def test_names_members_and_arguments():
    check(facts(), lambda owner: owner.split()[0] == "python")


def test_each_is_documented():
    docs = Path(__file__).parents[2] / "docs"
    text = (docs / "python.md").read_text("utf-8") + (docs / "reference/wire-protocol.md").read_text("utf-8")
    quoted = set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", text))))
    public = {name: getattr(mrsistream, name) for name in mrsistream.__all__}
    classes = {name: kind for name, kind in public.items() if inspect.isclass(kind)}
    inner = {one for name, kind in classes.items() for one in members(kind) if not is_internal(name, one)}
    assert {*public, *inner} - PROTOCOLS - quoted == set()
    assert [name for name, one in public.items() if not one.__doc__] == []

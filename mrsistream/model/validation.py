"""The base of every validated model, and its errors in plain words."""

import difflib
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self, get_args

from pydantic import BaseModel, ConfigDict, ValidationError

from mrsistream.model.errors import InputError

_MOST_LISTED = 12
_Location = Sequence[int | str]


class Model(BaseModel):
    """Frozen; refuses unknown keys, NaN and infinity."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @classmethod
    def parse(cls, fields: Mapping[str, Any], source: str) -> Self:
        """Validate `fields`, or raise an InputError that names `source`, the key and the cause."""
        try:
            return cls.model_validate(fields)
        except ValidationError as error:
            problems = error.errors(include_url=False)
        # A misspelt key also shows as a missing one, and the misspelling is the better clue.
        first = min(problems, key=lambda found: found["type"] != "extra_forbidden")
        # Each member of a union complains; the one that got furthest is the one that was meant.
        start = _written_keys(fields, first)
        rivals = [found for found in problems if _written_keys(fields, found)[: len(start)] == start]
        problem = max(rivals, key=lambda found: (len(_written_keys(fields, found)), _is_wrong_word(found)))
        key = ".".join(str(part) for part in _written_keys(fields, problem))
        raise InputError(": ".join(part for part in (source, key, _cause(cls, problem)) if part))


def suggest(word: object, names: Iterable[str], most: int = 1) -> str:
    """'did you mean X?' for up to `most` of the nearest names, or else the choice that there is."""
    by_lower_case = {name.lower(): name for name in names}
    wanted = str(word)[:100].lower()
    # A name without its unit, such as te for te_ms, is too short for difflib to find.
    nearest = [name for name in by_lower_case if wanted in (name, name.rpartition("_")[0])]
    nearest = nearest or difflib.get_close_matches(wanted, by_lower_case, n=most)
    if nearest:
        return f"did you mean {' or '.join(by_lower_case[name] for name in nearest[:most])}?"
    choices = list(by_lower_case.values())
    more = ", ..." if len(choices) > _MOST_LISTED else ""
    return f"choose from {', '.join(choices[:_MOST_LISTED])}{more}" if choices else "there are none"


def _is_wrong_word(problem: Mapping[str, Any]) -> bool:
    return problem["type"] in ("literal_error", "enum") and isinstance(problem["input"], str)


def _written_keys(fields: Any, problem: Mapping[str, Any]) -> list[int | str]:
    """The problem's place in the user's terms, without the labels that pydantic gives to union members."""
    keys: list[int | str] = []
    location = problem["loc"]
    for depth, part in enumerate(location, start=1):
        is_key = isinstance(fields, Mapping) and part in fields
        if is_key and depth < len(location) and part in fields.values() and location[depth] in fields:
            continue  # a union's tag that is also the name of a key
        if is_key or (isinstance(fields, list | tuple) and isinstance(part, int) and part < len(fields)):
            keys.append(part)
            fields = fields[part]
        elif depth == len(location) and problem["type"] == "missing":
            keys.append(part)
    return keys


def _models_in(annotation: Any) -> list[type[BaseModel]]:
    """The models within a type, through any lists, tables and unions."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [model for argument in get_args(annotation) for model in _models_in(argument)]


def _keys_of(model: type[BaseModel]) -> dict[str, Any]:
    return {field.alias or name: field.annotation for name, field in model.model_fields.items()}


def _keys_at(root: type[BaseModel], location: _Location) -> list[str]:
    """The keys that the table at `location` may have."""
    models = [root]
    for part in location:
        tagged = [
            model
            for model in models
            if part == model.__name__ or any(part in get_args(kind) for kind in _keys_of(model).values())
        ]
        inner = [found for model in models for found in _models_in(_keys_of(model).get(str(part)))]
        models = inner or tagged or models
    return [key for model in models for key in _keys_of(model)]


def _cause(root: type[BaseModel], problem: Mapping[str, Any]) -> str:
    kind, given, context = problem["type"], problem["input"], problem.get("ctx", {})
    if kind == "extra_forbidden":
        return f"unknown key; {suggest(problem['loc'][-1], _keys_at(root, problem['loc'][:-1]))}"
    if kind == "union_tag_invalid":
        name, tags = context["discriminator"].strip("'"), _quoted(context["expected_tags"])
        return f"unknown {name} {context['tag']!r:.40}; {suggest(context['tag'], tags)}"
    if kind == "union_tag_not_found":
        return f"needs the key {context['discriminator']}"
    if _is_wrong_word(problem) and (words := _quoted(context["expected"])):
        return f"unknown value {given!r:.40}; {suggest(given, words)}"
    if kind in ("model_type", "model_attributes_type"):
        cause = "Input should be a table of keys and values"
    elif kind == "tuple_type":
        cause = "Input should be a list in square brackets"
    else:
        cause = problem["msg"].removeprefix("Value error, ")
    if isinstance(given, str | int | float):
        cause += f" (got {given!r:.40})"
    if kind == "float_parsing" and re.fullmatch(r"[-+]?\d+,\d+", str(given)):
        cause += "; write decimals with a point"
    return cause


def _quoted(text: str) -> list[str]:
    return re.findall(r"'([^']*)'", text)

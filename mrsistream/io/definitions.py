"""Definitions that people edit by hand, in TOML: found by name or path, overridden, and validated."""

import copy
import json
import re
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

from mrsistream.io.text import is_unicode, looks_garbled, read_text
from mrsistream.model.errors import InputError
from mrsistream.model.validation import Model, suggest

FORMAT_VERSION = 1
MAX_TOML_BYTES = 2 * 2**20

M = TypeVar("M", bound=Model)

Settings = Sequence[str] | Mapping[str, Any]
"""What `--set` takes: a mapping, or "KEY=VALUE" texts."""

_PACKAGE = Path(__file__).resolve().parents[1]
_ODD_SPACES = "\u00a0\u2002\u2003\u2007\u2009\u200b\u202f\u3000\ufeff"
_TEXT_OR_ODD_SPACE = re.compile(
    r'"""(?:\\.|[^\\])*?"{3,5}' + r"""|'{3}.*?'{3,5}|"(?:\\.|[^"\\\n])*"?|'[^'\n]*'?|#[^\n]*|"""
    f"(?P<space>[{_ODD_SPACES}])",
    re.DOTALL,
)
# A pattern in the offending line, and the advice for it.
_HINTS = (
    (r"[\u2018\u2019\u201a\u201c\u201d\u201e\u00ab\u00bb]", 'use straight quotes ("), not curly ones'),
    (r"[\u2212\u2013\u2014]\s*\d", "use a plain hyphen (-) as the minus sign"),
    (r"=\s*[-+]?\d+,\d", "write decimals with a point, and lists in square brackets"),
    (r'=\s*"[^"]*\\', "put a Windows path in single quotes, or write it with forward slashes"),
    (r"=\s*(True|False|TRUE|FALSE)\b", "write true and false in lower case"),
    (r"=\s*[-+]?(\.\d|\d+\.(?!\d))", "write a digit on both sides of the decimal point"),
    (r"=\s*[-+]?[\d.]+\s*[^\W\d_eE]", "write the number alone; its unit is in the key's name"),
    (r"=\s*(?!true|false)[^\W\d]", "put text in quotes"),
)


def load_definition(
    model: type[M], folder: str, name_or_path: str | Path, overrides: Sequence[str] = ()
) -> tuple[M, Path]:
    """The validated definition, and its file, beside which any files that it names are looked for."""
    path = find_definition(folder, name_or_path)
    source = f"{path} with --set" if overrides else str(path)
    fields = apply_overrides(read_toml(path), overrides)
    definition = model.parse(fields, source)
    _refuse_truths_as_numbers(fields, definition, f"{source}: ")
    return definition, path


def shipped(folder: str) -> dict[str, Path]:
    """The definitions that come with the program, by stem: in the wheel, or else in the checkout."""
    root = _PACKAGE / "shipped" if (_PACKAGE / "shipped").is_dir() else _PACKAGE.parent
    return {path.stem: path for path in sorted((root / folder).glob("*.toml"))}


def find_definition(folder: str, name_or_path: str | Path) -> Path:
    """A bare name means a shipped file, whatever lies in the working folder; the rest are paths."""
    text, names = str(name_or_path), shipped(folder)
    if text.lower() in names:
        return names[text.lower()]
    path = Path(text)
    for candidate in (path, Path(f"{text}.toml")):
        if candidate.is_file():
            return candidate
    if path.name != text:
        raise InputError(f"{text}: {'is not a file' if path.exists() else 'no such file'}")
    hint = suggest(path.stem, names, most=2)  # "slaser" is nearest to laser, but means semi-laser
    kind = "protocols" if folder == "qa" else folder
    raise InputError(f"{text}: not a file, nor among the shipped {kind}; {hint}")


def read_toml(path: str | Path) -> dict[str, Any]:
    """The file's keys, without `format_version`, which is checked here."""
    text = _with_plain_spaces(read_text(path, MAX_TOML_BYTES))
    if not is_unicode(Path(path).read_bytes()):
        _refuse_garbled_text(text, path)
    try:
        fields = tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path}: is nested too deeply") from None
    except ValueError as error:
        raise InputError(f"{path}: {_syntax_error(str(error), text)}") from None
    version = fields.pop("format_version", FORMAT_VERSION)
    if type(version) is not int or version < 1:
        raise InputError(f"{path}: format_version: should be a whole number from 1 (got {version!r:.40})")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path}: format_version: {version} is newer than this release reads ({FORMAT_VERSION}); "
            "upgrade mrsistream"
        )
    return fields


def apply_overrides(fields: Mapping[str, Any], overrides: Sequence[str]) -> dict[str, Any]:
    """A copy with each KEY=VALUE set. Dots lead into tables and, by an index from 0, into lists."""
    result = copy.deepcopy(dict(fields))
    for override in overrides:
        key, equals, value = (part.strip() for part in override.partition("="))
        parts = [part.strip() for part in key.split(".")]
        if not (equals and value and all(parts)):
            raise InputError(f"--set {override!r:.60}: should be KEY=VALUE")
        inner: Any = result
        for part in parts[:-1]:
            slot = _slot(inner, part, key)
            inner = inner.setdefault(slot, {}) if isinstance(inner, dict) else inner[slot]
        inner[_slot(inner, parts[-1], key)] = _value(value, key)
    return result


def _refuse_truths_as_numbers(written: object, parsed: object, place: str) -> None:
    """pydantic would take true for 1."""
    if isinstance(written, bool) and type(parsed) in (int, float):
        raise InputError(f"{place.removesuffix('.')}: should be a number (got {str(written).lower()})")
    if isinstance(written, list) and isinstance(parsed, list | tuple):
        written, parsed = dict(enumerate(written)), dict(enumerate(parsed))
    if isinstance(written, dict) and isinstance(parsed, Model | dict):
        values = dict(parsed)
        for key, value in written.items():
            _refuse_truths_as_numbers(value, values.get(key), f"{place}{key}.")


def _slot(container: object, part: str, key: str) -> str | int:
    if isinstance(container, dict):
        return part
    if not isinstance(container, list):
        raise InputError(f"--set {key}: there is a single value before {part}, not a table")
    if part not in map(str, range(len(container))):
        raise InputError(f"--set {key}: {part} is not an index, from 0, into a list of {len(container)}")
    return int(part)


def _value(text: str, key: str) -> Any:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        if text[0] not in "[{":
            return text
    # A shell strips the quotes from ["x", "y"].
    if re.fullmatch(r"\[[^\[\]{}\"']*\]", text):
        return [_value(item.strip(), key) for item in text[1:-1].split(",") if item.strip()]
    raise InputError(f"--set {key}: {text!r:.40} is not a valid TOML list or table")


def _with_plain_spaces(text: str) -> str:
    """Text pasted from a page or a word processor has spaces that TOML refuses, and that nobody can see."""
    return _TEXT_OR_ODD_SPACE.sub(lambda found: " " if found["space"] else found[0], text)


def _refuse_garbled_text(text: str, path: str | Path) -> None:
    """It would be handed on to reports and headers. In a comment it does no harm."""
    for found in _TEXT_OR_ODD_SPACE.finditer(text):
        if not found[0].startswith("#") and looks_garbled(found[0]):
            number = text.count("\n", 0, found.start()) + 1
            raise InputError(
                f"{path}: line {number}: {found[0]!r:.40} is in an unknown code page; save the file as UTF-8"
            )


def _syntax_error(message: str, text: str) -> str:
    cause, _, place = message.partition(" (at ")
    lines = text.rstrip().split("\n")
    found = re.match(r"line (\d+)", place)
    number = min(int(found[1]), len(lines)) if found else len(lines)
    line = lines[number - 1].strip(" \t")[:200]
    if cause.startswith(("Cannot overwrite", "Cannot declare")):
        return f"line {number}: {line!r:.60}: is set twice"
    hints = [hint for pattern, hint in _HINTS if re.search(pattern, line.partition("#")[0])]
    return f"line {number}: {line!r:.60}: {hints[0] if hints else cause}"


def as_overrides(settings: Settings, prefix: str = "") -> tuple[str, ...]:
    if not isinstance(settings, Mapping):
        return (settings,) if isinstance(settings, str) else tuple(settings)
    texts: list[str] = []
    for key, value in settings.items():
        if isinstance(value, Mapping):
            texts += as_overrides(value, f"{prefix}{key}.")
        else:  # numbers, strings and lists read the same in JSON and TOML
            texts.append(f"{prefix}{key}={json.dumps(value, ensure_ascii=False, default=_plain)}")
    return tuple(texts)


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)

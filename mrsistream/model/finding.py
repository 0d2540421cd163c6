"""What a check has to say about a scan or a result, and what to do about it."""

import inspect
import re
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, replace
from typing import Literal, get_args

State = Literal["good", "watch", "stop"]

_FLAG = re.compile(r"(?<![\w-])--[a-z][a-z0-9-]*")
_FLAG_ADVICE = re.compile(rf" \([^()]*{_FLAG.pattern}[^()]*\)|; [^;]*{_FLAG.pattern}[^;]*")


@dataclass(frozen=True)
class Finding:
    """One thing that a check has to say. `str(finding)` is its sentence among the `warnings`."""

    code: str
    """What it is about, such as "shim". Programs go by this, as the wording may change."""
    state: State
    """The state "good" casts no doubt on the result, "watch" does, and "stop" says not to use it."""
    message: str
    advice: str = ""
    """What to do, if there is anything. Only this may name a flag."""

    def __str__(self) -> str:
        between = " " if self.message.endswith(".") else "; "
        return between.join(filter(None, (self.message, self.advice)))


def remark(code: str, message: str, advice: str = "") -> Finding:
    return Finding(code, "good", message, advice)


def doubt(code: str, message: str, advice: str = "") -> Finding:
    return Finding(code, "watch", message, advice)


def fault(code: str, message: str, advice: str = "") -> Finding:
    return Finding(code, "stop", message, advice)


def about(subject: object, findings: Iterable[Finding]) -> list[Finding]:
    """With the name of what they concern before each message."""
    return [replace(one, message=f"{subject}: {one.message}") for one in findings]


def flags_of(command: Callable[..., object]) -> set[str]:
    """Of a command or a job, whose keywords are named as its flags are."""
    names: list[str] = []
    for one in inspect.signature(command).parameters.values():
        unpacked = get_args(one.annotation) if one.kind == one.VAR_KEYWORD else ()  # Unpack[a TypedDict]
        names += unpacked[0].__annotations__ if unpacked else [one.name]
    return {f"--{name.replace('_', '-')}" for name in names}


def advised(findings: Iterable[Finding], flags: Collection[str] = ()) -> tuple[Finding, ...]:
    """Without the advice that needs any flag but these."""
    return tuple(
        one if all(flag in flags for flag in _FLAG.findall(one.advice)) else replace(one, advice="")
        for one in findings
    )


def sentences(findings: Iterable[Finding], flags: Collection[str] = ()) -> list[str]:
    """The `warnings` of a command that has these flags."""
    return [str(one) for one in advised(findings, flags)]


def without_flags(error: object) -> str:
    """An error's cause without its advice on flags, for where it is shown and none can be given."""
    return _FLAG_ADVICE.sub("", str(error))

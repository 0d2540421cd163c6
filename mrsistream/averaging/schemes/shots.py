"""A scan's shots so far, and which of their settings vary."""

from collections import Counter
from dataclasses import dataclass, field

from mrsistream.model.arrays import ComplexArray
from mrsistream.model.settings import Settings, is_tag, quantity_of

_LOGGED_AFTER = 8  # shots, each with another value of a key that we do not know


@dataclass(eq=False)
class Shot:
    """One readable signal transient."""

    index: int
    fid: ComplexArray
    condition: str | None = None
    settings: Settings = field(default_factory=dict)
    phase_step: int | None = None
    time_s: float | None = None


class Shots:
    def __init__(self) -> None:
        self.all: list[Shot] = []
        self.conditions: dict[str | None, None] = {}
        self.values: dict[str, Counter[str]] = {}
        """By key, in the order of their first coming."""
        self._distinct: dict[str, Settings] = {}

    def add(self, shot: Shot) -> None:
        self.all.append(shot)
        self.conditions[shot.condition] = None
        self._distinct[repr(shot.settings)] = shot.settings
        for key, value in shot.settings.items():
            self.values.setdefault(key, Counter())[repr(value)] += 1

    def varying(self, ignored: tuple[str, ...], *, logged_too: bool) -> tuple[str, ...]:
        """The keys that tell the steps apart. A key that some shots lack varies too."""
        count = len(self.all)
        keys = [key for key, seen in self.values.items() if len(seen) > 1 or seen.total() < count]
        keys = [key for key in keys if key not in ignored]
        if len(self.conditions) > 1:  # the pulses are the conditions, under another name
            keys = [key for key in keys if not key.startswith(("Edit", "DIM_EDIT"))]
        if not logged_too and count >= _LOGGED_AFTER and not any(map(is_tag, keys)):
            # A value that is logged with each shot is no setting. The samples show whether it matters.
            keys = [key for key in keys if quantity_of(key).unit or len(self.values[key]) < count]
        # A dimension's step is left out where it says nothing that its settings do not.
        named = [key for key in keys if not is_tag(key)]
        return tuple(named if named == keys or (named and self._count(named) == self._count(keys)) else keys)

    def _count(self, keys: list[str]) -> int:
        return len({repr([settings.get(key) for key in keys]) for settings in self._distinct.values()})

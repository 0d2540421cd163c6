"""What a QA report holds, whether it becomes HTML or PDF."""

from dataclasses import dataclass
from typing import Literal

from matplotlib.figure import Figure

from mrsistream.report.page import Banner

State = Literal["good", "watch", "stop"]


@dataclass(frozen=True)
class LimitBar:
    """A value among its limits, on a scale from 0 to 1."""

    zones: tuple[tuple[float, float, str], ...]
    """(start, end, colour), each drawn over those before."""
    at: float


@dataclass(frozen=True)
class Cell:
    text: str = ""
    note: str = ""
    strong: bool = False
    code: bool = False
    state: State | None = None
    limit_bar: LimitBar | None = None


@dataclass(frozen=True)
class Table:
    columns: tuple[tuple[str, int], ...]
    """(heading, percentage of the width). If no column has a heading, there is no such row."""
    rows: tuple[tuple[Cell, ...], ...]

    @property
    def headed(self) -> bool:
        return any(heading for heading, _ in self.columns)


@dataclass(frozen=True)
class Picture:
    """Users' text goes in the title and caption, which are set in any script, and not in the figure."""

    title: str
    figure: Figure
    caption: str = ""


@dataclass(frozen=True)
class Section:
    heading: str
    note: str = ""
    items: tuple[str, ...] = ()
    tables: tuple[Table, ...] = ()
    pictures: tuple[Picture, ...] = ()
    across: Literal[1, 2] = 1
    """Pictures in a row."""
    blanks: tuple[str, ...] = ()
    """Lines to write on."""
    folded: bool = False
    """Its items show on a click, where the format allows."""

    def __bool__(self) -> bool:
        return bool(self.items or self.tables or self.pictures or self.blanks)


@dataclass(frozen=True)
class Document:
    title: str
    subtitle: str
    banner: Banner
    sections: tuple[Section, ...]
    """Empty ones are left out."""


SIGN_OFF = Section("Sign-off", blanks=("Name", "Date", "Signature"))

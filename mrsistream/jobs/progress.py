"""A progress bar on standard error, shown only on a terminal."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.progress import Progress


def progress_bar(shown: bool = True) -> "Progress":
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    console = Console(stderr=True)
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    return Progress(*columns, console=console, transient=True, disable=not (shown and console.is_terminal))


@dataclass(frozen=True)
class Stages:
    """One bar for the stages of a job, in turn."""

    bar: "Progress"

    def start(self, description: str, total: int | None = None) -> None:
        for earlier in self.bar.task_ids:
            self.bar.remove_task(earlier)
        self.bar.add_task(description, total=total)

    def advance(self, steps: int = 1) -> None:
        self.bar.advance(self.bar.task_ids[0], steps)

    def reach(self, done: int, total: int) -> None:
        self.bar.update(self.bar.task_ids[0], completed=done, total=total)


@contextmanager
def stages(shown: bool) -> Iterator[Stages]:
    with progress_bar(shown) as bar:
        yield Stages(bar)

"""Run a protocol: match the scans to its steps, analyse them, measure and judge."""

from collections.abc import Mapping
from dataclasses import dataclass

from mrsistream.online.results import Result
from mrsistream.qa.record import Run


@dataclass(frozen=True, eq=False)
class Outcome:
    run: Run
    results: Mapping[str, Result]
    """By the `file` of each of the run's scans."""

"""A scan frozen in mid-course, so that its result can be worked out while the averager goes on."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from operator import attrgetter
from typing import Any

from mrsistream.averaging.accumulate import all_verdicts, build_result
from mrsistream.averaging.alignment import Row, Target
from mrsistream.averaging.parts import Part
from mrsistream.averaging.references import average_references
from mrsistream.averaging.results import Result, Verdict
from mrsistream.averaging.schemes.layout import Layout
from mrsistream.averaging.schemes.shots import Shot
from mrsistream.model.arrays import ComplexArray
from mrsistream.model.finding import Finding
from mrsistream.model.scan import ScanHeader
from mrsistream.model.settings import Settings
from mrsistream.spectrum.options import Options

_row_values = attrgetter(*(field.name for field in fields(Row)))


def freeze(rows: Sequence[Row]) -> tuple[tuple[Any, ...], ...]:
    """The FIDs are shared, not copied: a row's FID is only ever replaced whole."""
    return tuple(map(_row_values, rows))


@dataclass(frozen=True, eq=False)
class Snapshot:
    """Immutable and picklable: `result` may be called from another thread or process."""

    header: ScanHeader
    options: Options
    rows: tuple[tuple[Any, ...], ...]
    rowless: tuple[Verdict, ...]
    layout: Layout
    target: Target | None
    references: tuple[tuple[ComplexArray, tuple[str | None, Settings]], ...]
    """By coil, with their labels."""
    parts: tuple[Part, ...]
    coil_weights: ComplexArray
    coil_step: str | None
    findings: tuple[Finding, ...]

    def result(self) -> Result:
        """The averages and their measures as they stood."""
        rows, links = [Row(*values) for values in self.rows], self.layout.links
        verdicts = all_verdicts(rows, links, self.rowless)
        for row in rows:
            frequency_hz, phase_rad = links.get(row.condition, (0.0, 0.0))
            row.frequency_hz += frequency_hz
            row.phase_rad += phase_rad
        references = [
            Shot(at, self.coil_weights @ samples, *labels)
            for at, (samples, labels) in enumerate(self.references)
        ]
        return build_result(
            self.header,
            self.options,
            rows=rows,
            verdicts=verdicts,
            layout=self.layout,
            target=self.target,
            reference=average_references(references, self.header, self.layout.scheme),
            parts=self.parts,
            coil_step=self.coil_step,
            findings=self.findings,
        )

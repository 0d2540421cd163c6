"""A scan frozen in mid-course, so that its result can be worked out while the averager goes on."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from operator import attrgetter
from typing import Any

from mrsistream.averaging.accumulate import build_result, to_verdict
from mrsistream.averaging.alignment import Row, Target, accepted, aligned_fids, anchor, review_from
from mrsistream.averaging.results import Result, Verdict
from mrsistream.model.arrays import ComplexArray
from mrsistream.model.finding import Finding
from mrsistream.model.scan import ScanHeader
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
    unreadable: tuple[Verdict, ...]
    links: tuple[tuple[str | None, tuple[float, float]], ...]
    condition: str | None
    target: Target | None
    references: tuple[ComplexArray, ...]
    coil_weights: ComplexArray
    coil_step: str | None
    findings: tuple[Finding, ...]

    def result(self) -> Result:
        """The averages and their measures as they stood."""
        rows, links = [Row(*values) for values in self.rows], dict(self.links)
        verdicts = [*(to_verdict(row, links) for row in rows), *self.unreadable]
        for row in rows:
            frequency_hz, phase_rad = links.get(row.condition, (0.0, 0.0))
            row.frequency_hz += frequency_hz
            row.phase_rad += phase_rad
        return build_result(
            self.header,
            self.options,
            rows=rows,
            verdicts=tuple(sorted(verdicts, key=lambda verdict: verdict.index)),
            condition=self.condition,
            target=self.target,
            reference=self._mean_reference(),
            coil_step=self.coil_step,
            findings=self.findings,
        )

    def _mean_reference(self) -> ComplexArray | None:
        rows = [Row(at, self.coil_weights @ samples) for at, samples in enumerate(self.references)]
        if not rows:
            return None
        header = self.header.model_copy(update={"points": rows[0].fid.size, "water_suppressed": False})
        if len(rows) > 1:
            review_from(rows[-1], rows, header)
            anchor(rows)
        mean: ComplexArray = aligned_fids(accepted(rows) or rows, header.dwell_s).mean(axis=0)
        return mean

"""`make_basis`: each molecule played through a sequence."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mrsistream.io.basis.files import basis_format, basis_paths, read_basis, write_basis
from mrsistream.io.basis.lcmodel import lcmodel_names
from mrsistream.io.definitions import Settings, as_overrides
from mrsistream.jobs.inputs import Names, molecule_names
from mrsistream.jobs.outputs import SCHEMA_VERSION, JobResult, Target, write_page
from mrsistream.jobs.progress import stages
from mrsistream.model.arrays import ComplexArray
from mrsistream.model.axes import Sampled, to_spectrum
from mrsistream.model.basis import Basis
from mrsistream.model.scan import ScanHeader, describe
from mrsistream.sequence.basis import combine_conditions, simulate_basis
from mrsistream.sequence.spec import load_sequence

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class BasisSet(JobResult, Sampled):
    """What `make_basis` gives. That of an edited sequence is ON minus OFF."""

    _sets: tuple[Basis, ...]
    """The main one, and then any conditions'."""
    _outputs: tuple[Path, ...]

    def __repr__(self) -> str:
        return f"<BasisSet: {len(self.names)} molecules; {describe(self.header)}>"

    @property
    def header(self) -> ScanHeader:
        return self._sets[0].header

    @property
    def names(self) -> tuple[str, ...]:
        return self._sets[0].names

    @property
    def samples(self) -> ComplexArray:
        """(molecules, points): the FIDs, in which one proton starts at 1."""
        return self._sets[0].fids

    @property
    def spectrum(self) -> ComplexArray:
        """(molecules, points), along `ppm`."""
        return to_spectrum(self.samples)

    def summary(self) -> dict[str, Any]:
        """What `mrsistream basis --json` prints."""
        kind = basis_format(self._outputs[0]) if self._outputs else None
        written = lcmodel_names(self.names) if kind == "LCModel" else self.names
        fields = ("sequence", "te_ms", "f0_mhz", "dwell_s", "points", "linewidth_hz")
        return {
            "schema_version": SCHEMA_VERSION,
            "outputs": list(map(str, self._outputs)),
            "conditions": [one.condition for one in self._sets],
            "format": kind,
            "molecules": list(self.names),
            "renamed": {
                ours: theirs for ours, theirs in zip(self.names, written, strict=True) if ours != theirs
            },
            **{field: getattr(self._sets[0], field) for field in fields},
            "warnings": list(self.warnings),
        }

    def figure(self) -> "Figure":
        """Every molecule's spectrum, on one scale."""
        from mrsistream.report.basis_report import basis_figure

        return basis_figure(self._sets[0])

    def write_report(self, path: Target) -> None:
        """One self-contained HTML page."""
        from mrsistream.report.basis_report import basis_report_html

        write_page(path, basis_report_html(self._sets))


def make_basis(
    sequence: Target,
    *,
    set: Settings = (),
    molecules: Names = "brain",
    linewidth: float = 2.0,
    positions: int = 0,
    tolerance: float = 1e-3,
    no_cache: bool = False,
    jobs: int | None = None,
    output: Target | None = None,
    progress: bool = False,
) -> BasisSet:
    """Simulate a basis set, as `mrsistream basis` does.

        make_basis("press", set={"te_ms": 35, "f0_mhz": 123.25}, output="press35.basis")

    `sequence` is a shipped name or a TOML file, and the keywords are the command's flags. `progress` shows a
    bar on a terminal. Bad input raises `InputError`.
    """
    spec, names = load_sequence(str(sequence), as_overrides(set)), molecule_names(molecules)
    edited = len(spec.edit_conditions) > 1
    if output is not None:  # a bad name is refused before any work
        basis_paths(Path(output), [str(condition) for condition in spec.edit_conditions] if edited else ())
    with stages(progress) as stage:
        stage.start("simulating", len(names) * len(spec.edit_conditions))
        sets = [
            simulate_basis(
                spec,
                names,
                condition=condition,
                linewidth_hz=linewidth,
                positions=positions,
                tolerance=tolerance,
                cache=not no_cache,
                jobs=jobs,
                progress=lambda _: stage.advance(),
            )
            for condition in spec.edit_conditions
        ]
    if edited:
        sets.insert(0, combine_conditions(sets))
    written = [] if output is None else write_basis(Path(output), sets[0], sets[1:])
    return BasisSet(sets[0].findings, tuple(sets), tuple(written))


def given_basis(basis: Target | BasisSet | None, difference: bool = False) -> Basis | None:
    """The one to fit with. An edited scan is fitted in edit-OFF, unless it is a `difference`."""
    if isinstance(basis, BasisSet):
        off = [one for one in basis._sets if str(one.condition).upper() == "OFF" and not difference]
        return (*off, *basis._sets)[0]
    return None if basis is None else read_basis(Path(basis))

"""What the jobs give: the version of their summaries, and reports and plots under names that suit them."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path

from mrsistream.io.atomic import replacing
from mrsistream.model.errors import InputError
from mrsistream.model.finding import Finding

SCHEMA_VERSION = 1

Target = str | PathLike[str]


@dataclass(frozen=True, eq=False, repr=False)
class JobResult:
    findings: tuple[Finding, ...]
    """Whatever is doubtful, and why a value is missing."""

    @property
    def warnings(self) -> tuple[str, ...]:
        """The `findings` as sentences."""
        return tuple(map(str, self.findings))


def optional_path(target: Target | None) -> Path | None:
    return None if target is None else Path(target)


def check_plot_name(plot: Path | None) -> None:
    if plot and plot.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"{plot}: give the plot a name that ends in .png, .svg or .pdf")


def check_report_name(report: Path | None) -> None:
    if report and report.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{report}: the report is HTML; give a name that ends in .html")


def write_page(path: Target, page: str) -> None:
    check_report_name(Path(path))
    with replacing(Path(path)) as partial:
        partial.write_text(page, "utf-8", "replace")  # a file's name need not be valid Unicode

"""Write the report of a QA run or of a history, in the format that the file's extension names."""

import csv
import io
from collections.abc import Collection, Sequence
from pathlib import Path

from mrsistream.io.atomic import replacing
from mrsistream.model.errors import InputError
from mrsistream.qa.history.trend import Trend
from mrsistream.qa.record import Limit, Run
from mrsistream.qa.run import Outcome
from mrsistream.report.page import figure_html, render_page
from mrsistream.report.qa.document import Document
from mrsistream.report.qa.run import run_document
from mrsistream.report.qa.trend import trend_document

RUN_FORMATS = (".html", ".pdf", ".json", ".csv")
TREND_FORMATS = (".html", ".pdf")
_CSV_VERSION = 1
_CSV_COLUMNS = (
    "name,label,value,unit,uncertainty,status,tolerance_low,tolerance_high,action_low,action_high,source,step,"
    "note,verdict,protocol,scanner,coil,virtual,date,likely_causes,checksums,software_version,schema_version"
)


def check_report_path(path: str | Path, formats: Collection[str] = RUN_FORMATS) -> str:
    """The format. Call it early, to refuse a wrong name before the work is done."""
    path = Path(path)
    if path.suffix.lower() not in formats:
        raise InputError(f"{path}: a report's name must end in one of {', '.join(formats)}")
    if not path.parent.is_dir():
        raise InputError(f"{path}: the folder {path.parent} does not exist")
    return path.suffix.lower()


def write_qa_report(path: str | Path, outcome: Outcome) -> None:
    suffix = check_report_path(path)
    if suffix == ".json":
        content = f"{outcome.run.model_dump_json(indent=2)}\n".encode()
    elif suffix == ".csv":
        content = _csv(outcome.run).encode("utf-8-sig", "replace")  # without the mark Excel guesses wrongly
    else:
        content = _render(run_document(outcome), suffix)
    _write(path, content)


def write_trend_report(path: str | Path, trends: Sequence[Trend], warnings: Sequence[str] = ()) -> None:
    suffix = check_report_path(path, TREND_FORMATS)
    _write(path, _render(trend_document(trends, warnings), suffix))


def _write(path: str | Path, content: bytes) -> None:
    with replacing(path) as partial:
        partial.write_bytes(content)


def _render(document: Document, suffix: str) -> bytes:
    if suffix == ".pdf":
        from mrsistream.report.qa.pdf import document_pdf

        return document_pdf(document)
    parts = {"subtitle": document.subtitle, "sections": document.sections, "image": figure_html}
    return render_page("qa.html", document.title, document.banner, **parts).encode("utf-8", "replace")


def _csv(run: Run) -> str:
    """A row for each check, which stands alone, so that the rows of many runs can be put together."""
    causes = "; ".join(cause.name for cause in run.likely_causes)
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(_CSV_COLUMNS.split(","))
    for check in run.checks:
        tolerance, action = check.limits.tolerance or Limit(), check.limits.action or Limit()
        checksums = " ".join(scan.checksum for scan in run.scans if scan.step == check.step)
        row = (
            *(check.name, check.label, check.value, check.unit, check.uncertainty, check.status),
            *(tolerance.low, tolerance.high, action.low, action.high, check.source, check.step, check.note),
            *(
                run.verdict,
                run.protocol,
                run.scanner,
                run.coil,
                run.virtual,
                (run.scan_date or run.date).isoformat(),
            ),
            *(causes, checksums, run.software_version, _CSV_VERSION),
        )
        writer.writerow(_as_text(cell) if isinstance(cell, str) else cell for cell in row)
    return text.getvalue()


def _as_text(cell: str) -> str:
    """An apostrophe goes before whatever a spreadsheet would run, also where it splits rows at semicolons."""
    parts = "".join(one if one.isprintable() else " " for one in cell).split(";")
    return ";".join(f"'{part}" if part.lstrip(' "').startswith(tuple("=+-@")) else part for part in parts)

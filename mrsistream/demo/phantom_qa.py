"""The demo's ending: the daily phantom test on the virtual scanner, and its report."""

from dataclasses import replace
from pathlib import Path

from mrsistream.qa.causes import likely_causes
from mrsistream.qa.protocol import load_protocol
from mrsistream.qa.record import Run
from mrsistream.qa.run import run_protocol
from mrsistream.qa.virtual import virtual_inputs
from mrsistream.report.qa_report import write_qa_report


def run_daily(report: Path) -> Run:
    protocol = load_protocol("daily")
    outcome = run_protocol(protocol, virtual_inputs(protocol))
    run = outcome.run.model_copy(update={"likely_causes": tuple(likely_causes(outcome.run))})
    write_qa_report(report, replace(outcome, run=run))
    return run

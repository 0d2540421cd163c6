"""The demo's ending: the daily phantom test on the virtual scanner, and its report."""

from pathlib import Path

from mrsistream.qa.protocol import load_protocol
from mrsistream.qa.record import Run
from mrsistream.qa.run import run_protocol
from mrsistream.qa.virtual import virtual_inputs
from mrsistream.report.qa.write import write_qa_report


def run_daily(report: Path) -> Run:
    protocol = load_protocol("daily")
    outcome = run_protocol(protocol, virtual_inputs(protocol))
    write_qa_report(report, outcome)
    return outcome.run

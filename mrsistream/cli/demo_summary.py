"""What the demo prints at its end."""

from pathlib import Path

from mrsistream.cli.demo_live import measures, runs
from mrsistream.cli.output import print_fields, printable
from mrsistream.demo.outcome import Outcome
from mrsistream.qa.record import Run
from mrsistream.qa.wording import quantity


def print_outcome(outcome: Outcome, scan: Path, average: Path, report: Path) -> None:
    groups: dict[tuple[str, str], list[int]] = {}
    for case in outcome.cases:
        verdict = f"rejected: {case.reason}" if case.reason else "accepted (missed)"
        groups.setdefault((", ".join(case.suffered) or "nothing but drift", verdict), []).append(case.index)
    rows = [("Transient", "The simulator's truth", "The verdict")]
    rows += [(runs(indices), *words) for words, indices in groups.items()]
    first, second = (max(len(row[column]) for row in rows) for column in (0, 1))
    print()
    for indices_text, truth, verdict in rows:
        print(f"{indices_text:<{first}}  {truth:<{second}}  {verdict}")

    bad = [case for case in outcome.cases if case.suffered]
    caught, false_calls = sum(case.reason is not None for case in bad), len(outcome.cases) - len(bad)
    error_hz = outcome.frequency_error_hz
    followed = "not followed" if error_hz is None else f"followed to within {error_hz:.2f} Hz (SD)"
    print()
    print_fields(
        {
            "Screening": f"rejected {caught} of {len(bad)} bad transients, and {false_calls} of the good",
            "Drift": f"{outcome.true_drift_hz:+.1f} Hz in all, {followed}",
            "Plain average": measures(outcome.plain),
            "Aligned and screened": measures(outcome.screened),
            "Report": str(report),
        }
    )
    print("\nTry next, on the raw scan and its average:")
    print(f"  mrsistream process {_quoted(scan)} --average arsos")
    print(f"  mrsistream info {_quoted(average)}")
    print("  mrsistream simulate --list")


def print_qa(run: Run, report: Path) -> None:
    print(f"\nThe daily phantom test (mrsistream qa run daily --virtual): {run.verdict}")
    values = {c.label: f"{quantity(c.value, c.unit)}, {c.status}" for c in run.checks if c.value is not None}
    print_fields({**values, "QA report": str(report)})


def _quoted(path: Path) -> str:
    text = printable(str(path))
    return text if all(letter.isalnum() or letter in "/\\._-:" for letter in text) else f'"{text}"'

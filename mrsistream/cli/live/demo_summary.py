"""What the demo prints at its end."""

from pathlib import Path

from mrsistream.assess.assessment import Assessment
from mrsistream.cli.live.demo_live import measures, runs
from mrsistream.cli.output import print_fields
from mrsistream.cli.scans.summary import state_fields
from mrsistream.demo.outcome import Outcome
from mrsistream.qa.record import Run


def print_outcome(outcome: Outcome, report: Path, assessment: Assessment) -> None:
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
            **state_fields(assessment),
            "Screening": f"rejected {caught} of {len(bad)} bad transients, and {false_calls} of the good",
            "Drift": f"{outcome.true_drift_hz:+.1f} Hz in all, {followed}",
            "Plain average": measures(outcome.plain),
            "Aligned and screened": measures(outcome.screened),
            "Report": str(report),
        }
    )


def print_qa(run: Run, report: Path) -> None:
    print()
    print(f"Daily phantom test (mrsistream qa run daily --virtual): {run.verdict}")
    print_fields({"QA report": report})
    print("\nNext, follow a guide from the README, or try: mrsistream simulate --list")

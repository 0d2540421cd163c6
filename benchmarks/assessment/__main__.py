"""Harmful faults that the assessment shows, and its false alarms: `python -m benchmarks.assessment -h`."""

import argparse
import sys
from collections import Counter
from collections.abc import Iterable, Sequence

from benchmarks.assessment import real, simulated
from benchmarks.assessment.case import WITHIN_TRANSIENTS, Case, Outcome, faults_of, in_words, outcome
from benchmarks.assessment.faults import CODES, NO_TRACE_FROM_THE_START
from mrsistream import InputError, process_scan


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.assessment", description=__doc__)
    parser.add_argument("faults", nargs="*", metavar="FAULT", help=f"only these, of {', '.join(CODES)}")
    parser.add_argument("--only", choices=("simulated", "real"), help="only scans of this origin")
    parser.add_argument("--sound", action="store_true", help="only the sound scans")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument(
        "--misses", action="store_true", help="list each missed or late case, and what was said"
    )
    parser.add_argument(
        "--cached-harm", action="store_true", help="take the harm from an earlier run, with no fits"
    )
    asked = parser.parse_args()
    if unknown := set(asked.faults) - set(CODES):
        parser.error(f"no fault named {', '.join(sorted(unknown))}")
    origins = {
        name: module
        for name, module in (("simulated", simulated), ("real", real))
        if asked.only in (None, name)
    }
    if not real.SHARED.is_dir() and origins.pop("real", None):
        print("The real scans are skipped: they need ../shared")

    if not asked.sound:
        outcomes = {}
        for name, module in origins.items():
            cases = [case for case in module.cases(asked.seed) if case.fault in (asked.faults or CODES)]
            outcomes[name] = _outcomes(cases, asked.cached_harm)
        _print_faults(outcomes, asked.misses)
    if asked.sound or not asked.faults:
        if "real" in origins:
            _print_sound_real(asked.misses)
        if "simulated" in origins:
            _print_sound_simulated(asked.seed)


def _outcomes(cases: Sequence[Case], reuse_harm: bool) -> list[Outcome]:
    outcomes = []
    for number, case in enumerate(cases, 1):
        outcomes.append(outcome(case, reuse_harm))
        if sys.stderr.isatty():
            print(f"{number} of {len(cases)}", end="\r", file=sys.stderr)
    return outcomes


def _print_faults(outcomes: dict[str, list[Outcome]], misses: bool) -> None:
    columns = ("Cases", "Harmful", "Right code", f"Within {WITHIN_TRANSIENTS}", "Any code")
    traced = {name: [one for one in some if one.case.leaves_trace] for name, some in outcomes.items()}
    for name, some in traced.items():
        by_fault = {fault: [one for one in some if one.case.fault == fault] for fault in CODES}
        rows = [
            (fault, " or ".join(sorted(CODES[fault])), *_shares(its))
            for fault, its in by_fault.items()
            if its
        ]
        _table(f"Faults in {name} scans", ("Fault", "Code", *columns), rows)
    _table("Totals", ("Scans", *columns), [(name, *_shares(some)) for name, some in traced.items()])
    print(
        "\nShares are of the harmful cases. The GE phantom has no tNAA/tCr: its main ratio is that of"
        "\nacetate, creatine or lactate, whichever is the most plentiful, to water."
    )
    everything = [one for some in outcomes.values() for one in some]
    hidden = Counter(one.case.fault for one in everything if one.harm and not one.case.leaves_trace)
    if hidden:
        rows = [(fault, count, NO_TRACE_FROM_THE_START[fault]) for fault, count in hidden.items()]
        _table("Left out, as they leave no trace", ("From the start", "Harmful", "Why"), rows)
    if misses:
        missed = [one for one in everything if one.harm and one.case.leaves_trace and not one.prompt]
        rows = [("late" if one.right else "missed", one.case, one.harm, one.said) for one in missed]
        _table("Misses", ("Is", "Case", "Harm", "Said"), rows)


def _shares(outcomes: Sequence[Outcome]) -> tuple[object, ...]:
    harmful = [one for one in outcomes if one.harm]
    counts = [sum(getattr(one, key) for one in harmful) for key in ("right", "prompt", "alarmed")]
    return (
        len(outcomes),
        len(harmful),
        *(f"{count / len(harmful):.0%}" if harmful else "-" for count in counts),
    )


def _print_sound_real(messages: bool) -> None:
    rows, states = [], Counter[str]()
    for file in real.FILES:
        try:
            assessment = file.assessment()
        except InputError as error:
            state, said = "refused", str(error).replace(f"{real.SHARED}/", "")
        else:
            state = assessment["state"]
            said = "; ".join(one["code"] + f": {one['message']}" * messages for one in faults_of(assessment))
        states[state] += not file.uncounted
        rows.append((file.path, state, said, file.uncounted))
    _table("Real scans as they are", ("Scan", "State", "Faults", "Not counted, as"), rows)
    print(f"\nOf {states.total()} sound real scans: {_tally(states)}.")


def _print_sound_simulated(seed: int) -> None:
    said = {name: process_scan(scan).summary()["assessment"] for name, scan in simulated.sound_scans(seed)}
    if rows := [(name, in_words(one)) for name, one in said.items() if one["state"] != "good"]:
        _table("False alarms on sound simulations", ("Scan", "Said"), rows)
    print(f"\nOf {len(said)} sound simulations: {_tally(Counter(one['state'] for one in said.values()))}.")


def _tally(states: Counter[str]) -> str:
    return ", ".join(
        f"{states[state]} {state}" for state in dict.fromkeys(("good", "watch", "stop", *states))
    )


def _table(title: str, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"\n### {title}\n\n| {' | '.join(columns)} |\n{'|---' * len(columns)}|")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


if __name__ == "__main__":
    main()

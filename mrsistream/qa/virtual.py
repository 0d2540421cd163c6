"""A protocol's scans, taken by the virtual scanner. See docs/methods/qa.md.

`expected.expected_curves` builds on this, to put the simulated curves beside measured ones.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mrsistream.model.errors import InputError
from mrsistream.qa.inputs import Input, as_input
from mrsistream.qa.protocol import Protocol, Step
from mrsistream.scanner.artefacts import parse_artefact
from mrsistream.scanner.virtual import VirtualScanner

_OF_LOCALISATION = ("te_ms", "te1_ms", "tm_ms", "spacings_ms", "excite", "refocus", "voxel_mm", "phase_cycle")
"""Settings that are meant for the sequence under test, and not for the plain FID beside it."""


@dataclass(frozen=True)
class Planned:
    """One scan of a step."""

    name: str
    sequence: str
    phantom: str
    settings: tuple[str, ...]
    artefacts: tuple[str, ...]


def plan_step(protocol: Protocol, step: Step, settings: Sequence[str] = ()) -> list[Planned]:
    """The user's `settings` overrule the step's, but not its sweep. `sequence=NAME` swaps the sequence."""
    virtual, sequence, wanted = step.virtual, step.virtual.sequence, []
    for text in settings:
        key, _, value = (part.strip() for part in text.partition("="))
        first = key.partition(".")[0]
        if key == "sequence":
            sequence = sequence if virtual.sequence == "fid" else value
        elif not (
            (first == "phantom" and virtual.phantom)
            or (first in _OF_LOCALISATION and virtual.sequence == "fid")
        ):
            wanted.append(text)
    return [
        Planned(
            f"virtual-{step.name}-{number + 1}" if virtual.sweep else f"virtual-{step.name}",
            sequence,
            virtual.phantom or protocol.phantom,
            (
                *virtual.settings,
                *wanted,
                *(text.replace("{sequence}", Path(sequence).stem) for text in swept),
            ),
            virtual.artefacts,
        )
        for number, swept in enumerate(virtual.sweep or ((),))
    ]


def virtual_inputs(
    protocol: Protocol,
    settings: Sequence[str] = (),
    artefacts: Sequence[str] = (),
    seed: int = 0,
    scanners: dict[Planned, VirtualScanner] | None = None,
) -> Iterator[Input]:
    """Every scan of every step, each with noise of its own. Only its header tells which step it serves.

    An artefact strikes the scans in which it can have an effect. Pass the same `scanners` to many calls,
    and each set-up is prepared only once.
    """
    if not 0 <= seed < 2**64:
        raise InputError(f"seed: must be a whole number from 0 to 2^64 - 1 (got {seed})")
    plans = [plan for step in protocol.steps for plan in plan_step(protocol, step, settings)]
    kept = {} if scanners is None else scanners
    for plan in plans:  # all at once, so that a bad setting is refused before any work
        if plan not in kept:
            kept[plan] = VirtualScanner(plan.sequence, plan.phantom, plan.settings)
    struck = {text: _struck(text, {plan: kept[plan] for plan in plans}) for text in artefacts}
    seeds = np.random.SeedSequence(seed).generate_state(len(plans), np.uint64)
    for plan, own_seed in zip(plans, seeds, strict=True):
        scanner = kept.pop(plan) if scanners is None else kept[plan]
        suffered = [*plan.artefacts, *(text for text in artefacts if plan in struck[text])]
        yield as_input(plan.name, scanner.acquire(suffered, int(own_seed)).scan())


def _struck(text: str, scanners: dict[Planned, VirtualScanner]) -> set[Planned]:
    """The scans that can suffer this artefact. If none can, the reason is raised."""
    artefact, able, refusals = parse_artefact(text), set(), []
    for plan, scanner in scanners.items():
        try:
            artefact.check(scanner.setup)
            able.add(plan)
        except InputError as error:
            refusals.append(error)
    if not able:
        raise refusals[0]
    return able

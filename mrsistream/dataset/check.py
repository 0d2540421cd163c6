"""Find a recipe's mistakes before any scan is simulated."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

import numpy as np
from pydantic import JsonValue

from mrsistream.dataset.draws import Draw
from mrsistream.dataset.recipe import Recipe, Subject, artefact_text
from mrsistream.model.errors import InputError
from mrsistream.scanner.artefacts import parse_artefact
from mrsistream.scanner.setup import Setup, load_setup
from mrsistream.scanner.virtual import refuse_too_large
from mrsistream.sequence.build import shot_steps


def check_recipe(recipe: Recipe, on_progress: Callable[[int], object] = lambda scans: None) -> None:
    """Try every choice and both ends of every range, however seldom drawn; then all that is drawn."""
    with _blaming(recipe):
        for sequence in recipe.sequences:
            for phantom in recipe.phantoms:
                for settings in _probes(recipe.settings):
                    setup = _set_up(recipe, Subject(sequence, phantom, settings))
        for kind, draws in recipe.artefacts.items():
            for values in _probes(draws):
                parse_artefact(artefact_text(kind, values))
    for number in range(recipe.subjects):
        subject, scans = recipe.subject(number), recipe.scans_of(number)
        with _blaming(recipe, f" (subject {number}: {subject})"):
            setup = _set_up(recipe, subject)
            for text in (text for index in scans for text in recipe.plan(index).artefact_texts):
                artefact = parse_artefact(text)
                artefact.check(setup)
                artefact.levels(setup.sequence.transients, np.random.default_rng(0))
        on_progress(scans.stop)


def _probes(draws: Mapping[str, Draw]) -> Iterator[dict[str, JsonValue]]:
    """The first value of each key, and then its other values in turn."""
    first = {key: draw.probes()[0] for key, draw in draws.items()}
    yield first
    for key, draw in draws.items():
        yield from (first | {key: value} for value in draw.probes()[1:])


def _set_up(recipe: Recipe, subject: Subject) -> Setup:
    setup = load_setup(*recipe.files(subject), subject.settings)
    refuse_too_large(setup)
    shot_steps(setup.sequence, setup.sequence.conditions[0])  # refuses a timing that does not fit
    return setup


@contextmanager
def _blaming(recipe: Recipe, context: str = "") -> Iterator[None]:
    """Reword the scanner's errors, which speak of flags, in the terms of a recipe."""
    try:
        yield
    except InputError as error:
        cause = str(error).replace(" with --set:", " with [set]:").removesuffix(", or stream it with --to")
        for flag, table in (("--set: ", "set."), ("--set ", "set."), ("--artefact ", "artefacts.")):
            cause = cause.replace(flag, table)
        if "valid integer" in cause:
            cause += "; a range of whole numbers needs step = 1"
        raise InputError(f"{recipe.path}: {cause}{context}") from None

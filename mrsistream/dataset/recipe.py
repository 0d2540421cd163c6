"""A recipe, and what it draws for each subject and scan."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, ConfigDict, Field, JsonValue, StrictFloat, StrictInt

from mrsistream._version import __version__
from mrsistream.dataset.draws import Draw, parse_draws
from mrsistream.io.definitions import MAX_TOML_BYTES, find_definition, read_toml, shipped
from mrsistream.io.text import read_text
from mrsistream.model.errors import InputError
from mrsistream.model.validation import Model, suggest

MAX_SCANS = 1_000_000

_Names = Annotated[
    tuple[str, ...],
    BeforeValidator(lambda names: [names] if isinstance(names, str) else names),
    Field(min_length=1),
]


class _ArtefactTable(Model):
    model_config = ConfigDict(extra="allow")  # the other keys are the artefact's own

    probability: StrictFloat = Field(default=1.0, ge=0, le=1)


class _RecipeFile(Model):
    description: str = ""
    count: StrictInt = Field(ge=1, le=MAX_SCANS)
    seed: StrictInt = Field(default=0, ge=0)
    scans_per_subject: StrictInt = Field(default=1, ge=1)
    sequence: _Names
    phantom: _Names
    set: dict[str, Any] = Field(default_factory=dict)
    artefacts: dict[str, _ArtefactTable] = Field(default_factory=dict)


@dataclass(frozen=True)
class Subject:
    """One set-up of the virtual scanner."""

    sequence: str
    phantom: str
    settings: dict[str, JsonValue]

    def __str__(self) -> str:
        return " ".join([self.sequence, self.phantom, *_assignments(self.settings)])


@dataclass(frozen=True)
class Plan:
    """One scan of a subject."""

    seed: int
    artefacts: dict[str, dict[str, JsonValue]]

    @property
    def artefact_texts(self) -> list[str]:
        return [artefact_text(kind, values) for kind, values in self.artefacts.items()]


def artefact_text(kind: str, values: Mapping[str, JsonValue]) -> str:
    """As `--artefact` takes it. In a recipe, `probability` is taken by the chance per scan."""
    renamed = {
        "probability" if key == "transient_probability" else key: value for key, value in values.items()
    }
    return f"{kind}:{','.join(_assignments(renamed))}"


def _assignments(values: Mapping[str, JsonValue]) -> list[str]:
    return [f"{key}={json.dumps(value, separators=(',', ':'))}" for key, value in values.items()]


@dataclass(frozen=True)
class Recipe:
    path: Path
    text: str
    count: int
    seed: int
    scans_per_subject: int
    sequences: tuple[str, ...]
    phantoms: tuple[str, ...]
    settings: dict[str, Draw]
    probabilities: dict[str, float]
    artefacts: dict[str, dict[str, Draw]]

    @property
    def subjects(self) -> int:
        return -(-self.count // self.scans_per_subject)

    def scans_of(self, subject: int) -> range:
        return range(self.count)[subject * self.scans_per_subject : (subject + 1) * self.scans_per_subject]

    def subject(self, number: int) -> Subject:
        return Subject(
            self.sequences[self._rng(number, "sequence").integers(len(self.sequences))],
            self.phantoms[self._rng(number, "phantom").integers(len(self.phantoms))],
            self._values(self.settings, number, "set"),
        )

    def plan(self, index: int) -> Plan:
        artefacts = {
            kind: self._values(draws, index, f"artefacts.{kind}")
            for kind, draws in self.artefacts.items()
            if self._rng(index, f"probability.{kind}").random() < self.probabilities[kind]
        }
        return Plan(int(self._rng(index, "seed").integers(2**63)), artefacts)

    def locate(self, folder: str, name: str) -> Path:
        """A shipped definition, or a file whose path starts from the recipe's folder."""
        names, beside = shipped(folder), self.path.parent / name
        if name.lower() in names:
            return names[name.lower()]
        if Path(name).name == name and not (beside.is_file() or Path(f"{beside}.toml").is_file()):
            raise InputError(
                f"{name}: not beside the recipe, nor among the shipped {folder}; {suggest(name, names)}"
            )
        return find_definition(folder, beside)

    def files(self, subject: Subject) -> tuple[Path, Path]:
        return self.locate("sequences", subject.sequence), self.locate("phantoms", subject.phantom)

    def fingerprint(self) -> str:
        """A digest of what decides the samples. Comments, layout and the recipe's place do not count."""
        content = [
            (__version__, self.count, self.seed, self.scans_per_subject, self.probabilities),
            [(name, read_toml(self.locate("sequences", name))) for name in self.sequences],
            [(name, read_toml(self.locate("phantoms", name))) for name in self.phantoms],
            (self.settings, self.artefacts),
        ]
        return hashlib.sha256(json.dumps(content, sort_keys=True, default=repr).encode()).hexdigest()

    def _values(self, draws: Mapping[str, Draw], number: int, table: str) -> dict[str, JsonValue]:
        return {key: draws[key].draw(self._rng(number, f"{table}.{key}")) for key in sorted(draws)}

    def _rng(self, number: int, purpose: str) -> np.random.Generator:
        """A stream for each value, so that none depends on the order of the work or on the other keys."""
        digest = hashlib.sha256(f"{self.seed} {number} {purpose}".encode()).digest()
        return np.random.default_rng(int.from_bytes(digest, "little"))


def load_recipe(name_or_path: str | Path) -> Recipe:
    """A shipped recipe by its name, or a file. `check.check_recipe` holds it against the scanner."""
    path = find_definition("recipes", name_or_path)
    file = _RecipeFile.parse(read_toml(path), str(path))
    artefacts = dict(sorted(file.artefacts.items()))
    recipe = Recipe(
        path=path.absolute(),
        text=read_text(path, MAX_TOML_BYTES),
        count=file.count,
        seed=file.seed,
        scans_per_subject=file.scans_per_subject,
        sequences=file.sequence,
        phantoms=file.phantom,
        settings=parse_draws(file.set, f"{path}: set"),
        probabilities={kind: table.probability for kind, table in artefacts.items()},
        artefacts={
            kind: parse_draws(table.model_extra or {}, f"{path}: artefacts.{kind}")
            for kind, table in artefacts.items()
        },
    )
    for key, names in (("sequence", file.sequence), ("phantom", file.phantom)):
        for name in names:
            try:
                recipe.locate(f"{key}s", name)
            except InputError as error:
                raise InputError(f"{path}: {key}: {error}") from None
    return recipe

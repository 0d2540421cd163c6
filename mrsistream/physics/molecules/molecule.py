"""Molecules as people write them in TOML, and the spin systems that they stand for."""

import itertools
import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, StrictFloat, model_validator

from mrsistream.io.definitions import read_toml
from mrsistream.model.arrays import FloatArray
from mrsistream.model.errors import InputError
from mrsistream.model.validation import Model, suggest
from mrsistream.physics.molecules.j_table import coupling_matrix
from mrsistream.physics.spins import MAX_SPINS, SpinSystem, coupled_groups

BODY_TEMPERATURE_C = 37.0
BRAIN_METABOLITES = (
    *("Ala", "Asc", "Asp", "Cr", "GABA", "Glc", "Gln", "Glu", "GPC", "GSH"),
    *("Lac", "mIns", "NAA", "NAAG", "PCh", "PCr", "PE", "sIns", "Tau"),
)
_SHIPPED = Path(__file__).with_name("data")
_STATES = {"14N": (-1.0, 0.0, 1.0), "31P": (-0.5, 0.5)}


class Heteronucleus(Model):
    """Neither pulsed nor detected: in state m it moves each proton by m J."""

    nucleus: Literal["14N", "31P"]
    j_hz: tuple[float, ...]
    """To each proton of the group."""


class Group(Model):
    """Protons that couple to none outside the group."""

    name: str = ""
    multiplicity: float = Field(default=1.0, gt=0)
    labels: tuple[str, ...] = ()
    shifts_ppm: tuple[Annotated[float, Field(ge=-200, le=200)], ...] = Field(min_length=1, max_length=200)
    j_hz: tuple[tuple[StrictFloat | str, ...], ...] = ()
    heteronuclei: tuple[Heteronucleus, ...] = Field(default=(), max_length=3)
    width_ppm: float = Field(default=0.0, ge=0)
    """Full width of a Gaussian spread of shifts, which an echo refocuses."""
    ppm_per_c: float = 0.0
    """How the shifts move away from their values at 37 degrees."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        count = len(self.shifts_ppm)
        if self.labels and not len(self.labels) == len(set(self.labels)) == count:
            raise ValueError(f"labels: {count} shifts need {count} different labels")
        if any(len(other.j_hz) != count for other in self.heteronuclei):
            raise ValueError(f"heteronuclei: j_hz needs {count} values, one for each shift")
        largest = max(map(len, coupled_groups(self.couplings_hz(), range(count))))
        if largest > MAX_SPINS:
            raise ValueError(f"{largest} coupled protons are too many to simulate: the limit is {MAX_SPINS}")
        return self

    def couplings_hz(self) -> FloatArray:
        return coupling_matrix(self.j_hz, self.labels or [str(n) for n in range(len(self.shifts_ppm))])

    def spin_systems(self, temperature_c: float) -> Iterator[SpinSystem]:
        shifts_ppm = np.array(self.shifts_ppm) + self.ppm_per_c * (temperature_c - BODY_TEMPERATURE_C)
        j_hz = self.couplings_hz()
        to_others_hz = np.reshape([other.j_hz for other in self.heteronuclei], (-1, shifts_ppm.size))
        states = list(itertools.product(*(_STATES[other.nucleus] for other in self.heteronuclei)))
        for part, state in itertools.product(coupled_groups(j_hz, range(len(j_hz))), states):
            offsets_hz = np.array(state) @ to_others_hz[:, part]
            yield SpinSystem(
                tuple(shifts_ppm[part].tolist()),
                tuple(map(tuple, j_hz[np.ix_(part, part)].tolist())),
                self.multiplicity / len(states),
                offsets_hz=tuple(offsets_hz.tolist()) if offsets_hz.any() else None,
            )


class Molecule(Model):
    name: str = Field(min_length=1, max_length=64)
    full_name: str = ""
    aliases: tuple[str, ...] = ()
    source: str = ""
    assumed: str = ""
    """Whichever figures have no source."""
    groups: tuple[Group, ...] = Field(min_length=1)

    @property
    def protons(self) -> float:
        return sum(group.multiplicity * len(group.shifts_ppm) for group in self.groups)

    @property
    def shifts_ppm(self) -> list[float]:
        return [ppm for group in self.groups for ppm in group.shifts_ppm]

    def spin_systems(self, temperature_c: float = BODY_TEMPERATURE_C) -> tuple[SpinSystem, ...]:
        """The smallest independent systems, as sharp lines. `systems_by_width` also gives their widths."""
        return tuple(itertools.chain(*self.systems_by_width(temperature_c).values()))

    def systems_by_width(
        self, temperature_c: float = BODY_TEMPERATURE_C
    ) -> dict[float, tuple[SpinSystem, ...]]:
        """The spin systems by `width_ppm`. Multiply the FID of each entry by its `width_decay`."""
        found: dict[float, list[SpinSystem]] = defaultdict(list)
        for group in self.groups:
            found[group.width_ppm] += group.spin_systems(temperature_c)
        return {width_ppm: _merged(systems) for width_ppm, systems in found.items()}


def width_decay(width_ppm: float, f0_mhz: float, time_s: FloatArray) -> FloatArray:
    """The envelope of a Gaussian line of this full width, at `time_s` from the top of the echo."""
    decay: FloatArray = np.exp(-((np.pi * width_ppm * f0_mhz * time_s) ** 2) / (4 * math.log(2)))
    return decay


@cache
def shipped_molecules() -> tuple[Molecule, ...]:
    return tuple(sorted(map(_read, _SHIPPED.glob("*.toml")), key=lambda molecule: molecule.name.lower()))


def find_molecule(name_or_path: str | Path) -> Molecule:
    """A shipped molecule by its name, full name or alias, in any case; or a TOML file."""
    text = str(name_or_path)
    if isinstance(name_or_path, Path) or text.lower().endswith(".toml"):
        return _read(Path(text))
    if molecule := _shipped_by_name().get(_plain(text)):
        return molecule
    if Path(text).is_file():
        return _read(Path(text))
    names = [molecule.name for molecule in shipped_molecules()]
    names += [name for molecule in shipped_molecules() for name in (molecule.full_name, *molecule.aliases)]
    raise InputError(f"{text}: unknown molecule; {suggest(text, names)} (see mrsistream basis --list)")


@cache
def _shipped_by_name() -> dict[str, Molecule]:
    return {
        _plain(name): molecule
        for molecule in shipped_molecules()
        for name in (molecule.name, molecule.full_name, *molecule.aliases)
    }


def _read(path: Path) -> Molecule:
    return Molecule.parse({"name": path.stem, **read_toml(path)}, str(path))


def _plain(name: str) -> str:
    return re.sub(r"[\s_-]", "", name).casefold()


def _merged(systems: Iterable[SpinSystem]) -> tuple[SpinSystem, ...]:
    totals: dict[SpinSystem, float] = defaultdict(float)
    for system in systems:
        totals[replace(system, multiplicity=1.0)] += system.multiplicity
    return tuple(replace(system, multiplicity=total) for system, total in totals.items())

"""A phantom ready to scan: arrays expanded and molecules found. x is right, y anterior, z along B0."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from mrsistream.io.definitions import load_definition
from mrsistream.model.errors import InputError
from mrsistream.model.validation import Model
from mrsistream.phantom.shapes import Point, Region
from mrsistream.phantom.spec import CompartmentSpec, PhantomSpec, SoluteSpec, Wall
from mrsistream.physics.molecules.molecule import Molecule, find_molecule

WATER = "water"


class Solute(Model):
    name: str
    molecule: Molecule
    concentration_mm: float
    t1_s: float
    t2_s: float


class Compartment(Model):
    name: str
    array: str | None = None
    """The name of the array that it is a copy in."""
    region: Region
    wall: Wall | None = None
    susceptibility_ppm: float = 0.0
    """Less that of water."""
    microscopic_width_ppm: float = 0.0
    """Lorentzian broadening of every line, which an echo refocuses."""
    solutes: tuple[Solute, ...] = ()


class Phantom(Model):
    name: str
    description: str = ""
    source: str = ""
    assumed: str = ""
    temperature_c: float = 20.0
    voxel_centre_mm: Point = (0.0, 0.0, 0.0)
    compartments: tuple[Compartment, ...]
    """Later ones are painted over earlier ones. Around them all is air."""


def load_phantom(name_or_path: str | Path, overrides: Sequence[str] = ()) -> Phantom:
    """A shipped phantom by its name, or a file, changed by `KEY=VALUE` overrides."""
    spec, path = load_definition(PhantomSpec, "phantoms", name_or_path, overrides)
    source = f"{path} with --set" if overrides else str(path)
    compartments: dict[str, Compartment] = {}
    for name, written in spec.compartments.items():
        for compartment in _copies(name, written, path.parent, f"{source}: compartments.{name}"):
            if compartments.setdefault(compartment.name, compartment) is not compartment:
                raise InputError(f"{source}: compartments.{compartment.name}: an array uses this name too")
    return Phantom(
        **{**dict(spec), "name": spec.name or path.stem, "compartments": (*compartments.values(),)}
    )


def _copies(name: str, spec: CompartmentSpec, folder: Path, place: str) -> Iterator[Compartment]:
    region = Region(parts=(spec.shape, *spec.plus), within=spec.within, without=spec.without)
    if (np.diff(region.bounds_mm(), axis=0) <= 0).any():
        raise InputError(f"{place}.within: leaves nothing of the shape")
    solutes: dict[str, list[Solute]] = {}
    for key, written in spec.solutes.items():
        where = f"{place}.solutes.{key}"
        molecule = _molecule(written.molecule or key, folder, where)
        # Two pools of one molecule are meant only where `molecule` says so.
        for other, (earlier, *_) in solutes.items():
            if earlier.molecule == molecule and not written.molecule:
                raise InputError(f"{where}: is there already; did you mean {other}?")
        solutes[key] = _solute_copies(key, molecule, written, spec, where)
    count, pitch_mm = (spec.array.count, spec.array.pitch_mm) if spec.array else ((1, 1, 1), (0.0,) * 3)
    for number, index in enumerate(np.ndindex(count[::-1])):
        yield Compartment(
            name=f"{name}-{number}" if spec.array else name,
            array=name if spec.array else None,
            region=region.moved((np.array(index[::-1]) - (np.array(count) - 1) / 2) * pitch_mm),
            wall=spec.wall,
            susceptibility_ppm=spec.susceptibility_ppm,
            microscopic_width_ppm=spec.microscopic_width_ppm,
            solutes=tuple(copies[number] for copies in solutes.values()),
        )


def _molecule(wanted: str, folder: Path, place: str) -> Molecule:
    is_path = wanted.lower().endswith(".toml") or Path(wanted).name != wanted
    try:
        return find_molecule(folder / wanted if is_path else wanted)
    except (InputError, OSError) as error:
        raise InputError(f"{place}: {error}") from None


def _solute_copies(
    name: str, molecule: Molecule, spec: SoluteSpec, owner: CompartmentSpec, place: str
) -> list[Solute]:
    t1_s, t2_s = spec.t1_s or owner.t1_s, spec.t2_s or owner.t2_s
    if t1_s is None or t2_s is None:
        raise InputError(f"{place}: needs t1_s and t2_s, its own or its compartment's")
    if t2_s > 2 * t1_s:
        raise InputError(f"{place}: t2_s ({t2_s:g}) cannot be more than twice t1_s ({t1_s:g})")
    amounts_mm = spec.mm if isinstance(spec.mm, tuple) else (spec.mm,) * owner.copies
    if len(amounts_mm) != owner.copies:
        raise InputError(f"{place}.mm: give one value, or a list of {owner.copies} (got {len(amounts_mm)})")
    if molecule.name == "H2O" and not spec.molecule:
        name = WATER
    return [
        Solute(name=name, molecule=molecule, concentration_mm=mm, t1_s=t1_s, t2_s=t2_s) for mm in amounts_mm
    ]

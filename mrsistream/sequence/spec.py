"""A sequence as its user describes it, in a TOML file or with `--set`."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PrivateAttr, field_validator, model_validator

from mrsistream.io.definitions import load_definition, shipped
from mrsistream.model.scan import MAX_POINTS, MIN_POINTS, WATER_PPM
from mrsistream.model.validation import Model
from mrsistream.physics.pulses.pulse import PROTON_MHZ_PER_T, PulseSpec
from mrsistream.sequence.custom import EventSpec, PulseEvent, check_events

Kind = Literal["press", "steam", "semi-laser", "laser", "fid", "mega-press", "events"]
_Size = Annotated[float, Field(ge=1, le=500)]
_Shift = Annotated[float, Field(ge=-50, le=50)]

# What each kind must have, and what else only some kinds may have.
_NEEDS: dict[Kind, set[str]] = {
    "press": {"te_ms", "excite", "refocus"},
    "steam": {"te_ms", "tm_ms", "excite"},
    "semi-laser": {"te_ms", "excite", "refocus"},
    "laser": {"te_ms", "excite", "refocus"},
    "fid": {"excite"},
    "mega-press": {"te_ms", "excite", "refocus", "edit"},
    "events": {"events"},
}
_OPTIONS: dict[Kind, set[str]] = {
    "press": {"te1_ms"},
    "semi-laser": {"spacings_ms"},
    "laser": {"spacings_ms"},
    "fid": {"te_ms"},
    "mega-press": {"te1_ms", "edit_on_ppm", "edit_off_ppm", "edit_width_ppm"},
    "events": {"te_ms", "tm_ms", "pulse", "receiver_phase_deg"},
}


class SequenceSpec(Model):
    """Once validated, `field_t`, `f0_mhz`, `bandwidth_hz`, `dwell_s` and `tr_ms` all hold what applies."""

    name: str = Field(default="sequence", min_length=1, max_length=256)
    """The file's stem, unless given."""
    description: str = ""
    kind: Kind
    pulses: Literal["ideal", "shaped"] = "shaped"

    field_t: float = Field(default=3.0, ge=0.01, le=30)
    f0_mhz: float = Field(default=3.0 * PROTON_MHZ_PER_T, ge=0.4, le=1300)
    carrier_ppm: _Shift = 2.7
    receiver_ppm: _Shift = WATER_PPM
    points: int = Field(default=2048, ge=MIN_POINTS, le=MAX_POINTS)
    bandwidth_hz: float = Field(default=2000.0, ge=50, le=1e6)
    dwell_s: float = Field(default=1 / 2000, ge=1e-6, le=0.02)
    transients: int = Field(default=64, ge=1, le=100_000)

    te_ms: float = Field(default=0.0, ge=0, le=5000)
    """For `fid`, from the pulse to the first sample, where 0 means as soon as possible."""
    te1_ms: float | None = Field(default=None, gt=0)
    tm_ms: float | None = Field(default=None, gt=0, le=5000)
    tr_ms: float = Field(default=2000.0, gt=0, le=600_000)
    spacings_ms: tuple[Annotated[float, Field(gt=0)], ...] | None = None
    """Between the centres of the pulses, and from the last to the first sample."""
    crusher_ms: float = Field(default=1.0, ge=0, le=100)
    """The room that gradient lobes need after each pulse."""

    voxel_mm: tuple[_Size, _Size, _Size] = (20.0, 20.0, 20.0)
    slice_order: Literal["xyz", "xzy", "yxz", "yzx", "zxy", "zyx"] = "xyz"
    selection_gradients: bool = True
    phase_cycle: int = Field(default=1, ge=1)

    suppression: Literal["none", "chess", "wet", "vapor", "cycling"] = "none"
    suppression_ppm: _Shift = WATER_PPM
    suppression_bandwidth_hz: float | None = Field(default=None, ge=10, le=2000)

    excite: PulseSpec | None = None
    refocus: PulseSpec | None = None
    edit: PulseSpec | None = None
    edit_on_ppm: _Shift = 1.9
    edit_off_ppm: _Shift = 7.5
    edit_width_ppm: float = Field(default=0.6, gt=0)
    """Of an ideal editing pulse."""

    events: tuple[EventSpec, ...] = Field(default=(), max_length=1000)
    pulse: dict[str, PulseSpec] = Field(default_factory=dict)
    receiver_phase_deg: tuple[float, ...] = Field(default=(0.0,), min_length=1)

    _folder: Path = PrivateAttr(default=Path())

    @property
    def folder(self) -> Path:
        """Where the names of pulse files start from."""
        return self._folder

    @property
    def conditions(self) -> tuple[str | None, ...]:
        """What the shots alternate between. Metabolite cycling names the side of water that it inverts."""
        return ("UP", "DOWN") if self.suppression == "cycling" else self.edit_conditions

    @property
    def edit_conditions(self) -> tuple[str | None, ...]:
        """The conditions that remain without the suppression's pulses."""
        if self.kind == "mega-press":
            return ("OFF", "ON")
        named = (event.ppm for event in self.events if isinstance(event, PulseEvent))
        return next((tuple(ppm) for ppm in named if isinstance(ppm, dict)), (None,))

    @field_validator("voxel_mm", mode="before")
    @classmethod
    def _a_number_is_a_cube(cls, size: Any) -> Any:
        if isinstance(size, str):
            size = size.replace("x", ",").split(",")
            return size * 3 if len(size) == 1 else size
        return (size,) * 3 if isinstance(size, int | float) else size

    @field_validator("kind", "pulses", "slice_order", "suppression", mode="before")
    @classmethod
    def _in_any_case(cls, word: Any) -> Any:
        return word.lower() if isinstance(word, str) else word

    @model_validator(mode="after")
    def _check_and_complete(self) -> Self:
        self._check_keys()
        self._check_units()
        self._check_cycling()
        if self.kind == "events":
            check_events(self.events, self.pulse, self.te_ms, self.tm_ms)
        self.__dict__.update(self._field_and_sampling())
        if "tr_ms" not in self.model_fields_set:
            self.__dict__["tr_ms"] = self._roomy_tr_ms()
        return self

    def _check_keys(self) -> None:
        """A key that would have no effect is refused: its user expects one."""
        needed, fields = _NEEDS[self.kind], type(self).model_fields
        special = set().union(*_NEEDS.values(), *_OPTIONS.values())
        given = {
            key for key in special if getattr(self, key) != fields[key].get_default(call_default_factory=True)
        }
        if missing := needed - given:
            raise ValueError(f"{min(missing)}: a {self.kind} sequence needs it, and it cannot be 0 or empty")
        if idle := given - needed - _OPTIONS.get(self.kind, set()):
            raise ValueError(f"{min(idle)}: has no meaning in a {self.kind} sequence")
        if self.kind == "events" and (self.phase_cycle != 1):
            raise ValueError("phase_cycle: in a sequence of events, give each pulse a list as its phase_deg")

    def _check_cycling(self) -> None:
        if self.suppression != "cycling":
            return
        if self.edit_conditions != (None,):
            raise ValueError("suppression: cycling cannot be combined with editing; use wet or vapor")
        if self.suppression_bandwidth_hz is not None:
            raise ValueError("suppression_bandwidth_hz: has no meaning with cycling")

    def _check_units(self) -> None:
        echo_floor_ms = 0.0 if self.kind == "fid" else 1.0
        for key, floor_ms in (("te_ms", echo_floor_ms), ("te1_ms", 1.0), ("tm_ms", 1.0), ("tr_ms", 30.0)):
            value = getattr(self, key)
            if value and value < floor_ms:
                raise ValueError(
                    f"{key}: {value:g} ms is likely a mix-up of units; "
                    f"for {value:g} s, give {key}={value * 1000:g}"
                )

    def _field_and_sampling(self) -> dict[str, float]:
        given = self.model_fields_set
        f0_mhz = self.f0_mhz if "f0_mhz" in given else self.field_t * PROTON_MHZ_PER_T
        # A scanner that is sold as 3 T may run at 2.89 T.
        if "field_t" in given and not math.isclose(f0_mhz, self.field_t * PROTON_MHZ_PER_T, rel_tol=0.05):
            raise ValueError(
                f"f0_mhz: {f0_mhz:g} MHz does not go with field_t = {self.field_t:g}; give only one"
            )
        if "dwell_s" in given:
            if "bandwidth_hz" in given and not math.isclose(
                self.dwell_s * self.bandwidth_hz, 1, rel_tol=1e-3
            ):
                raise ValueError(f"dwell_s: is not 1 / bandwidth_hz ({self.bandwidth_hz:g}); give only one")
            dwell_s = self.dwell_s
        else:
            dwell_s = 1 / (self.bandwidth_hz if "bandwidth_hz" in given else 2000 * math.ceil(f0_mhz / 150))
        field_t = f0_mhz / PROTON_MHZ_PER_T
        return {"f0_mhz": f0_mhz, "field_t": field_t, "dwell_s": dwell_s, "bandwidth_hz": 1 / dwell_s}

    def _roomy_tr_ms(self) -> float:
        """2 s, or as many whole seconds as the shot needs with the longest water suppression."""
        fixed_ms = sum(event.ms for event in self.events if event.type == "delay")
        shot_ms = 680 + fixed_ms + self.te_ms + (self.tm_ms or 0) + self.points * self.dwell_s * 1000
        return 1000.0 * max(2, math.ceil(shot_ms / 1000))


def load_sequence(name_or_path: str | Path, overrides: Sequence[str] = ()) -> SequenceSpec:
    """A shipped sequence by its name, or a file, changed by `KEY=VALUE` overrides."""
    sequence, path = load_definition(SequenceSpec, "sequences", name_or_path, overrides)
    if "name" not in sequence.model_fields_set:
        sequence = sequence.model_copy(update={"name": path.stem})
    # A shipped sequence names no pulse file, so any that it has came from an override.
    sequence._folder = Path() if path in shipped("sequences").values() else path.parent
    return sequence

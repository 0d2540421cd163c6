"""The choices that a user can make about a fit."""

from dataclasses import dataclass
from typing import Self

from pydantic import Field, model_validator

from mrsistream.model.arrays import FloatArray
from mrsistream.model.validation import Model


class FitOptions(Model):
    low_ppm: float = 0.2
    high_ppm: float = 4.0
    macromolecules: bool = True
    """Whether macromolecules and lipids are added, where the basis set has none of its own."""
    creatine_ch2: bool = True
    """Whether creatine's line at 3.9 ppm may differ in size: it relaxes faster, and lies near water."""
    brain_priors: bool = True
    """Whether eight weak metabolites are drawn softly towards their usual shares in the brain."""
    baseline_per_ppm: float | None = Field(default=None, ge=0, le=8)
    """The baseline's degrees of freedom for each ppm; 0 is a straight line. None lets the data choose."""
    damping_sd_hz: float = Field(default=1.0, gt=0)
    """How far a metabolite's Lorentzian width is expected to lie from the common one."""
    shift_sd_ppm: float = Field(default=0.004, gt=0)
    """Likewise for its shift."""

    @model_validator(mode="after")
    def _check_range(self) -> Self:
        if self.high_ppm - self.low_ppm < 0.5:
            raise ValueError("high_ppm: must lie at least 0.5 ppm above low_ppm")
        return self


PHANTOM_OPTIONS = FitOptions(macromolecules=False, brain_priors=False, damping_sd_hz=2.0, shift_sd_ppm=0.01)
"""Temperature and pH move a phantom's lines from their shifts in the body, and doping spreads their T2."""


@dataclass(frozen=True, eq=False)
class Prior:
    """Gaussian knowledge of a fit's parameters, as from neighbouring voxels. An infinite SD says nothing."""

    parameters: FloatArray
    sd: FloatArray

"""What a spectrum is of. See docs/methods/recognition.md."""

from dataclasses import dataclass
from typing import Any, Literal


@dataclass(frozen=True)
class Recognition:
    pattern: str = "unknown"
    """Such as "brain", "tumour", "braino", "acetate-lactate", "water", "fat-water" or "macromolecules"."""
    sample: Literal["tissue", "phantom"] | None = None
    water_ppm: float | None = None
    """On the file's axis: in the scan or, failing that, in the reference."""
    unsuppressed: bool = False
    offset_ppm: float | None = None
    """The file's axis less the true one."""
    lines_ppm: tuple[tuple[str, float], ...] = ()
    """The named lines, on the file's axis."""
    points_before_echo: int = 0
    evidence: tuple[str, ...] = ()

    def as_json(self) -> dict[str, Any]:
        lines = [{"name": name, "observed_ppm": ppm} for name, ppm in self.lines_ppm]
        fields = {key: value for key, value in vars(self).items() if key != "lines_ppm"}
        return fields | {"lines": lines, "evidence": list(self.evidence)}

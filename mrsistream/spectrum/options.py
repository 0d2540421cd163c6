"""The choices that a user can make about processing."""

from typing import Literal, Self

from pydantic import model_validator

from mrsistream.model.choices import EditChoice, SchemeChoice
from mrsistream.model.given import Given


class Options(Given):
    """How an `Averager` processes a scan, such as `Options(peak="Cr", average="arsos")`.

    An unknown key or value raises a ValueError.
    """

    peak: str | float | None = None
    """The line to measure, by its shift in ppm or its name: NAA, Cr, Cho, acetate, lactate, water, PCr.

    None picks NAA; water in an unsuppressed scan; or else the best singlet.
    """
    average: Literal["screened", "arsos", "plain"] = "screened"
    """Which is finished: the accepted transients, aligned; all, aligned and filtered; or all as they came."""
    eddy: Literal["klose", "quality", "none"] = "klose"
    """The eddy-current correction drawn from the water reference, where there is one."""
    remove_water: bool = True
    """Whether residual water is removed from the output. Water in an unsuppressed scan is always kept."""
    arsos_domain: Literal["time", "frequency"] = "frequency"
    """Where ARSOS sorts: "time" suits spikes, "frequency" lipid and ghost echoes."""
    edit: EditChoice = "auto"
    """Which edit condition comes first, whatever the labels say. "none": no editing unless it is labelled."""
    scheme: SchemeChoice = "auto"
    """How the shots combine, whatever the file says; "auto" goes by the header, and then by the samples."""

    @model_validator(mode="after")
    def _agree(self) -> Self:
        if self.edit.endswith("-first") and self.scheme not in ("auto", "edited", "add-subtract"):
            raise ValueError(
                f"edit: {self.edit} is for two edit conditions, and not for the scheme {self.scheme}"
            )
        return self

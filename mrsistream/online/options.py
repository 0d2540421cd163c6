"""The choices that a user can make about processing."""

from typing import Literal

from mrsistream.model.validation import Model


class Options(Model):
    peak: str | float | None = None
    """The line to measure, by name or by its shift in ppm. None picks one."""
    average: Literal["screened", "arsos", "plain"] = "screened"
    """The average that is corrected and measured."""
    eddy: Literal["klose", "quality", "none"] = "klose"
    """The correction drawn from the water reference, where there is one."""
    remove_water: bool = True
    """Whether residual water is removed from the output. Water in an unsuppressed scan is always kept."""
    arsos_domain: Literal["time", "frequency"] = "frequency"
    edit: Literal["auto", "on-first", "off-first", "none"] = "auto"
    """Whether unlabelled transients alternate between edit-ON and edit-OFF; "auto" looks at the data."""

"""The choices that a user can make about processing."""

from typing import Literal

from mrsistream.model.validation import Model


class Options(Model):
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
    edit: Literal["auto", "on-first", "off-first", "none"] = "auto"
    """Whether unlabelled transients alternate between edit-ON and edit-OFF; "auto" looks at the data."""

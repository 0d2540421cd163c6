"""The measures that a protocol can name, each with its unit. `base` says how to write one."""

from mrsistream.qa.measures import localisation, spectrum, stability
from mrsistream.qa.measures.base import Measure

MEASURES: dict[str, Measure] = {
    "snr": Measure(spectrum.snr, "ratio"),
    "linewidth": Measure(spectrum.linewidth, "Hz"),
    "water_linewidth": Measure(spectrum.water_linewidth, "Hz"),
    "water_suppression": Measure(spectrum.water_suppression, "%"),
    "water_signal": Measure(spectrum.water_signal, "a.u./mL"),
    "frequency_offset": Measure(spectrum.frequency_offset, "Hz"),
    "centre_frequency": Measure(spectrum.centre_frequency, "MHz"),
    "line_area": Measure(spectrum.line_area, "a.u."),
    "ghosts": Measure(spectrum.ghosts, "%"),
    "frequency_drift": Measure(stability.frequency_drift, "Hz/min"),
    "frequency_sd": Measure(stability.frequency_sd, "Hz"),
    "phase_sd": Measure(stability.phase_sd, "deg"),
    "amplitude_sd": Measure(stability.amplitude_sd, "%"),
    "rejected_transients": Measure(stability.rejected_transients, "%"),
    "selection_efficiency": Measure(localisation.selection_efficiency, "fraction"),
    "contamination": Measure(localisation.contamination, "fraction"),
    "volume_linearity": Measure(localisation.volume_linearity, "%"),
    "off_centre_leak": Measure(localisation.off_centre_leak, "fraction"),
}

"""The measures that a protocol can name, each with its unit. `base` says how to write one."""

from mrsistream.qa.measures import bovee, edges, localisation, spectrum, stability, three_scan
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
    "oil_linearity": Measure(bovee.oil_linearity, "%"),
    "concentration_linearity": Measure(bovee.concentration_linearity, "%"),
    "shift_difference": Measure(bovee.shift_difference, "ppm"),
    "water_tenth_width": Measure(bovee.water_tenth_width, "Hz"),
    "specific_snr": Measure(bovee.specific_snr, "1/(mM mL)"),
    "oil_efficiency": Measure(bovee.oil_efficiency, "fraction"),
    "profile_width": Measure(edges.profile_width, "ratio"),
    "position_error": Measure(edges.position_error, "mm"),
    "gradient_scale": Measure(edges.gradient_scale, "ratio"),
    "displacement": Measure(edges.displacement, "mm"),
    "displacement_over_formula": Measure(edges.displacement_over_formula, "ratio"),
    "signal_efficiency": Measure(three_scan.signal_efficiency, "ratio"),
    "suppression_efficiency": Measure(three_scan.suppression_efficiency, "ratio"),
    "overall_performance": Measure(three_scan.overall_performance, "ratio"),
}

"""What the virtual scanner plays in the demo."""

from mrsistream.scanner.virtual import Acquired, VirtualScanner

TITLE = "PRESS on a virtual head: the field drifts, and the head moves"
SEQUENCE, PHANTOM = "press", "head"
SETTINGS = ("transients=64", "coils=8")
ARTEFACTS = (
    "drift:hz_per_min=5",
    "motion:shift_mm=8,at=22,23,24,25",
    "lipid:percent=0.5,start=23,stop=25",  # the scalp comes near while the head is turned
    "spike:at=47",
)
SEED = 0
TARGET_SNR = 150.0
CORRECTABLE = frozenset({"drift"})
"""What alignment undoes. A transient that suffered anything else is a bad one."""


def acquire() -> Acquired:
    return VirtualScanner(SEQUENCE, PHANTOM, SETTINGS).acquire(ARTEFACTS, SEED)

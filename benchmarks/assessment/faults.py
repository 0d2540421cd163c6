"""The codes that each fault deserves. They follow from its physics, and not from what the product says."""

CODES = {
    "drift": {"drift"},
    "breathing": {"motion", "drift"},  # the chest moves, and the voxel sees only its field
    "phase-jitter": {"motion"},  # pulsation or vibration between the crushers
    "motion": {"motion"},
    "bad-shim": {"shim"},
    "eddy": {"eddy"},
    "poor-water": {"suppression"},
    "inverted-water": {"suppression"},
    "lipid": {"lipid"},
    "ghost": {"ghost"},
    "spike": {"spike"},
    "rf-interference": {"interference"},
    "clipping": {"clipping"},
    "dead-coil": {"coil"},
    "transmitter": {"suppression", "weak"},  # every pulse is off, those of the suppression too
    "gradient-scale": {"weak", "motion"},  # a voxel that shrinks loses signal, as one that moves may
    "misplaced-voxel": {"motion"},  # the same as a move of the subject the other way
}

NO_TRACE_FROM_THE_START = {
    "gradient-scale": "The scan is a sound one of a smaller voxel. Water and metabolites fall alike, and "
    "only a baseline, as in QA, knows how much signal there should be.",
    "misplaced-voxel": "The scan is a sound one of another place, and nothing in it tells which was meant. "
    "Fat or a poor shim at that place would be faults of their own.",
}

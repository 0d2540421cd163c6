"""The nucleus, for files that give only a frequency and a field."""

MHZ_PER_TESLA = {"1H": 42.577, "19F": 40.078, "31P": 17.251, "23NA": 11.27, "13C": 10.708, "2H": 6.536}
_FIELD_TOLERANCE = 0.06  # a "3 T" magnet may have 2.89 T


def nuclei_at(f0_mhz: float, field_t: float) -> list[str]:
    """Those that may resonate there, from the likeliest. A nominal field cannot tell 1H from 19F."""
    errors = {name: abs(f0_mhz / ratio - field_t) for name, ratio in MHZ_PER_TESLA.items()}
    fitting = (name for name, error_t in errors.items() if error_t < _FIELD_TOLERANCE * field_t)
    return sorted(fitting, key=lambda name: (name != "1H", errors[name]))

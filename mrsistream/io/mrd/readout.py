"""One MRD acquisition: its fixed header, which is the same in a file and on the wire, and its samples."""

from dataclasses import dataclass

import numpy as np

from mrsistream.io.mrd.rules import COUNTERS
from mrsistream.model.arrays import ComplexArray
from mrsistream.model.errors import InputError
from mrsistream.model.scan import MAX_COILS

NOISE, PHASE_CORRECTION, LAST, DUMMY = 19, 24, 25, 27
_COMPRESSED = (53, 54, 55, 56)

_COUNTERS = np.dtype([*((name, "<u2") for name in COUNTERS[:9]), ("user", "<u2", 8)])
HEAD = np.dtype(
    [
        ("version", "<u2"),
        ("flags", "<u8"),
        ("measurement_uid", "<u4"),
        ("scan_counter", "<u4"),
        ("acquisition_time_stamp", "<u4"),
        ("physiology_time_stamp", "<u4", 3),
        ("number_of_samples", "<u2"),
        ("available_channels", "<u2"),
        ("active_channels", "<u2"),
        ("channel_mask", "<u8", 16),
        ("discard_pre", "<u2"),
        ("discard_post", "<u2"),
        ("center_sample", "<u2"),
        ("encoding_space_ref", "<u2"),
        ("trajectory_dimensions", "<u2"),
        ("sample_time_us", "<f4"),
        ("position", "<f4", 3),
        ("read_dir", "<f4", 3),
        ("phase_dir", "<f4", 3),
        ("slice_dir", "<f4", 3),
        ("patient_table_position", "<f4", 3),
        ("idx", _COUNTERS),
        ("user_int", "<i4", 8),
        ("user_float", "<f4", 8),
    ]
)


@dataclass(frozen=True, eq=False)
class Readout:
    head: np.void
    samples: ComplexArray
    """(channels, samples), as sent."""

    def flagged(self, *flags: int) -> bool:
        return _flagged(self.head, flags)

    @property
    def counters(self) -> dict[str, int]:
        index = self.head["idx"]
        values = [*(index[name] for name in COUNTERS[:9]), *index["user"]]
        return dict(zip(COUNTERS, map(int, values), strict=True))


def checked_shape(head: np.void) -> tuple[int, int]:
    """(channels, samples), if they may be read. The header's 16 bits keep the samples within our limit."""
    # Writers that never set the version leave 0.
    if head["version"] > 1:
        raise InputError(f"readout: version: only MRD version 1 can be read (got {head['version']})")
    if _flagged(head, _COMPRESSED):
        raise InputError("readout: the samples are compressed; turn compression off in the client")
    if (channels := int(head["active_channels"])) > MAX_COILS:
        raise InputError(f"readout: active_channels: at most {MAX_COILS} (got {channels})")
    return channels, int(head["number_of_samples"])


def _flagged(head: np.void, flags: tuple[int, ...]) -> bool:
    return any(int(head["flags"]) >> (flag - 1) & 1 for flag in flags)  # MRD counts flags from 1

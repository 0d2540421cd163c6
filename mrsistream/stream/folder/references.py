"""The water reference of a watched scan: a file beside it, or another series of its study."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Literal

from mrsistream.io.dicom.instance import Instance, inspect
from mrsistream.io.dicom.series import read_instances
from mrsistream.io.dicom.study import Series, is_water_of, series_among, without_averages
from mrsistream.io.find_reference import attach_water_reference, without_file_name
from mrsistream.io.open_scan import open_alone
from mrsistream.io.options import ReadOptions
from mrsistream.io.sample_checks import examined, holds_water
from mrsistream.io.vendors.via_spec2nii import quietly
from mrsistream.model.scan import Scan, noting, reference_header
from mrsistream.model.settings import TE
from mrsistream.stream.folder.feed import Pairing, content_of
from mrsistream.stream.folder.state import digest

Role = Literal["suppressed", "water"]

_MOST_REMEMBERED = 4096  # files


def role_of(scan: Scan) -> Role | None:
    """Which half of a pair it could be."""
    header, signals = scan.header, scan.of_kind("signal")
    if header.nucleus != "1H" or header.grid or scan.of_kind("reference") or not signals:
        return None
    return "water" if holds_water(signals, header, header.water_suppressed) else "suppressed"


def with_file_beside(scan: Scan, path: Path, check: Callable[[Path], None]) -> tuple[Scan, list[str]]:
    """The scan as `process` opens it, and the content of its reference. `check` refuses half a file."""
    waters = []

    def read(other: Path) -> Scan:
        check(other)
        with quietly():
            waters.append(open_alone(other, ReadOptions()))
        return waters[-1]

    paired = attach_water_reference(scan, path, read)
    used = [one for one in waters if one.header is reference_header(paired) and role_of(one) == "water"]
    return noting(replace(paired, warnings=()), *map(without_file_name, paired.findings)), [
        *map(content_of, used)
    ]


class Studies:
    """The single-voxel DICOM files that were seen of late, whether or not they have been sent.

    `earlier` gives files from before this start, and `arriving` whether a file's series may yet grow.
    """

    def __init__(self, earlier: Callable[[], Iterable[str]], arriving: Callable[[Instance], bool]) -> None:
        self._earlier: Callable[[], Iterable[str]] | None = earlier
        self._arriving = arriving
        self._files: dict[Path, Instance] = {}
        self._glances: dict[Path, tuple[Scan, Role | None] | None] = {}

    def add(self, instance: Instance) -> None:
        self._glances.pop(instance.path, None)
        if not instance.grid_position:
            self._files[instance.path] = instance
        if len(self._files) > _MOST_REMEMBERED:
            self._glances.pop(oldest := next(iter(self._files)), None)
            del self._files[oldest]

    def of(self, study_uid: str) -> list[Series]:
        return series_among(one for one in self._known() if one.study_uid == study_uid)

    def pair_by_key(self, key: str) -> Pairing:
        """For the series that the watcher's record knows by this digest."""
        uids = {one.series_uid: one.study_uid for one in self._known()}
        for uid, study_uid in uids.items():
            if digest(uid) == key:
                return self.pair(next(one for one in self.of(study_uid) if one[0].series_uid == uid))
        return Pairing()

    def pair(self, series: Series, scan: Scan | None = None) -> Pairing:
        """`scan` is the series as read, where its first file does not speak for it."""
        glance = (scan, role_of(scan)) if scan else self._glance(series[0])
        if glance is None or glance[1] != "suppressed":
            return Pairing()
        found = {
            other[0].series_uid: other
            for other in self.of(series[0].study_uid)
            if other[0].series_uid != series[0].series_uid and self._may_serve(other[0], series[0])
        }
        if any(self._arriving(other[0]) for other in found.values()):
            return Pairing(wanted=True, coming=True)
        waters = {}
        for uid, other in found.items():
            with suppress(Exception):  # its files may be gone, or damaged in any way
                water = examined(read_instances(other))
                if role_of(water) == "water" and is_water_of(water, glance[0]):
                    waters[uid] = water
        if len(uids := without_averages(waters)) != 1:
            return Pairing(wanted=True, ambiguous=bool(uids))
        return Pairing(wanted=True, water=waters[uids[0]], files=tuple(found[uids[0]]))

    def _may_serve(self, water: Instance, signal: Instance) -> bool:
        # A stream has one header, so a reference cannot bring along an echo time of its own.
        if water.setup.values.get(TE) != signal.setup.values.get(TE):
            return False
        glance = self._glance(water) if water.setup.is_at(signal.setup.centre_mm) else None
        return glance is not None and glance[1] == "water"

    def _glance(self, instance: Instance) -> tuple[Scan, Role | None] | None:
        if instance.path not in self._glances:
            self._glances[instance.path] = None
            with suppress(Exception):
                scan = read_instances([instance])
                self._glances[instance.path] = scan, role_of(scan)
        return self._glances[instance.path]

    def _known(self) -> Iterable[Instance]:
        if self._earlier:
            earlier, self._earlier = self._earlier, None
            for path in map(Path, earlier()):
                with suppress(Exception), quietly():  # a damaged old file is no concern of ours
                    if path not in self._files and (instance := inspect(path)):
                        self.add(instance)
        return self._files.values()

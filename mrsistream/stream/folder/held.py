"""DICOM series that cannot be sent file by file: they are read whole, once their study has fallen quiet."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from mrsistream.io.dicom.instance import Instance
from mrsistream.io.dicom.study import Acquisition, Series, acquisitions, read_acquisition, series_among
from mrsistream.io.header_checks import checked
from mrsistream.io.options import ReadOptions
from mrsistream.io.sample_checks import examined
from mrsistream.model.errors import InputError
from mrsistream.model.finding import remark
from mrsistream.model.scan import Scan, noting, reference_header
from mrsistream.stream.folder.feed import AMBIGUOUS, Feed, content_of_file
from mrsistream.stream.folder.references import Studies, role_of


def send_held(held: Sequence[Instance], feed: Feed, studies: Studies, report: Callable[[str], None]) -> bool:
    """Send the scans among these files of one study. False if a reference is still arriving: call again."""
    new = {one[0].series_uid: one for one in series_among(one for one in held if not feed.has_sent(one))}
    known = {one[0].series_uid: one for one in studies.of(held[0].study_uid)}
    scans: list[tuple[Acquisition, Scan, Scan]] = []
    for found in acquisitions(list((known | new).values())):
        for one in _still_to_send(found, new, feed):
            try:
                alone = _read(one, with_reference=False)
                scan = _read(one, with_reference=True) if one.reference else alone
            except Exception as error:  # spec2nii meets an unfinished cycle with any exception
                cause = error if isinstance(error, InputError) else type(error).__name__
                report(f"a series of {len(one.signal)} files cannot be read ({cause})")
                continue
            if any(map(feed.has_sent, known.get(one.signal[0].series_uid, ()))):
                late = remark(
                    "incomplete", "continues a series whose other files were stored as an earlier scan"
                )
                alone, scan = noting(alone, late), noting(scan, late)
            scans.append((one, alone, scan))
    pairings = {one: studies.pair(one.signal, scan) for one, _, scan in scans}
    if any(pairing.coming for pairing in pairings.values()):
        return False
    for one, alone, scan in sorted(scans, key=lambda found: role_of(found[2]) == "water"):
        if feed.has_sent(one.signal[0]):  # just now, as the reference of another
            continue
        pairing, water = pairings[one], one.reference if reference_header(scan) else None
        if pairing.water:
            note = remark("series", "another series of the study is taken as the water reference")
            scan, water = noting(scan.with_reference(pairing.water), note), list(pairing.files)
        elif pairing.ambiguous:
            alone = scan = noting(scan, remark("series", AMBIGUOUS))
        try:
            feed.add_scan(alone, scan, map(content_of_file, water or ()))
        except InputError as error:
            report(f"a series of {len(one.signal)} files is left out: {error}")
            continue
        for instance in (*one.signal, *(one.corrected or ())):
            feed.mark_sent(instance)
    return True


def _still_to_send(found: Acquisition, new: dict[str, Series], feed: Feed) -> list[Acquisition]:
    """A scan goes once, in one of its two forms. Its reference follows alone, should it go unused."""
    forms = [one for one in (found.signal, found.corrected) if one]
    fresh = [one for one in forms if one[0].series_uid in new]
    scans = []
    if any(feed.has_sent(one[0]) for one in forms):
        for instance in (instance for one in fresh for instance in one):
            feed.mark_sent(instance)
    elif fresh:
        scans.append(found if fresh[0] is found.signal else replace(found, signal=fresh[0], corrected=None))
    if found.reference and found.reference[0].series_uid in new:
        scans.append(Acquisition(found.reference))
    return scans


def _read(acquisition: Acquisition, *, with_reference: bool) -> Scan:
    return examined(checked(read_acquisition(acquisition, with_reference=with_reference), ReadOptions()))

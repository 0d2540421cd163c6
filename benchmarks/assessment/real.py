"""The real scans of ../shared: as they are, and with faults added."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import cycle, product
from pathlib import Path
from typing import Any

from benchmarks.assessment.case import Case, Subject
from benchmarks.assessment.closed_forms import FORMS, spoilt
from mrsistream import make_maps, open_scan, process_scan

SHARED = Path(__file__).resolve().parents[3] / "shared"


@dataclass(frozen=True)
class File:
    path: str
    reference: str | None = None
    """Beside it."""
    reading: dict[str, Any] = field(default_factory=dict)
    uncounted: str = ""
    """Why it is shown, but is not one of the sound real scans."""
    grid: bool = False

    @property
    def paths(self) -> tuple[Path, Path | None]:
        path = SHARED / self.path
        return path, path.with_name(self.reference) if self.reference else None

    def assessment(self) -> dict[str, Any]:
        path, reference = self.paths
        job = make_maps if self.grid else process_scan
        return job(path, ref=reference, **self.reading).summary()["assessment"]


STEAM = File("data/siemens_7t_steam_multicoil/metab_raw.nii.gz", "wref_raw.nii.gz")
_XA60_FAULT = "faulty: its residual water is 150 times as tall as NAA"
XA60 = File("data/siemens_xa60_7t_dicom_series/30_svs_se", uncounted=_XA60_FAULT)
MEGA = File(
    "data/philips_3t_megapress_drift/megapress_drift.nii.gz",
    uncounted="faulty: 13 Hz of drift takes the editing pulses off their target",
)
GE = [
    File(f"data/ge_1p5t_phantom_pfiles/P{number}_1.5T_030_2000.7")
    for number in (1751, 1806, 1813, 1820, 1827, 1834, 1840, 1847, 1854, 1904)
]
FILES = (
    STEAM,
    XA60,
    File("data/siemens_xa60_7t_dicom_series/31_svs_se", uncounted=_XA60_FAULT),
    *GE,
    File("data/philips_3t_phantom_te30/svs_30_WS.SDAT"),
    File("data/philips_3t_press/sub-01_PRESS_35_act.sdat", "sub-01_PRESS_35_ref.sdat"),
    File("data/siemens_1p5t_phantom_qa/siemens_rda_WS.rda"),
    File("data/siemens_1p5t_phantom_qa/siemens_ima_WS.ima"),
    File("data/siemens_3t_rda_ima/SVS_30.rda"),
    File("data/siemens_3t_rda_ima/SVS_30.IMA"),
    File("data/siemens_7t_cord_twix/spinal_cord_sLASER_longTE_WS.dcm", "spinal_cord_sLASER_longTE_noWS.dcm"),
    File("data/siemens_7t_cord_twix/spinal_cord_sLASER_longTE_noWS.dat"),
    File("data/varian_14t_rat_mm/rat_mm.fid"),
    File("data/lcmodel_test/data.raw"),
    *(File(f"fitting/macromolecules/{tesla}T_MM_human_STEAM_CMRR.fid") for tesla in (3, 7)),
    File("fitting/philips_3t_grid/grid_act.sdat", "grid_ref.sdat", grid=True),
    *(
        File(f"pulseq/phantom_scans/{name}.dat", reading={"seq": SHARED / f"pulseq/phantom_scans/{name}.seq"})
        for name in ("01_FID", "02_FID_MFA", "03_SE_noSpoil", "05_SE_withSpoilers", "06_PRESS_center")
    ),
    File("cases/uncombined_dicom/series", uncounted="faulty: only 3 of 52 coil elements were kept"),
    File("cases/dicom_te_series/series", uncounted=_XA60_FAULT),
    MEGA,
    *(
        File(
            f"fitting/challenge/dataset{number}.RAW",
            f"dataset{number}.H2O",
            {"f0": 123.22, "bandwidth": 4000},
            "simulated by others",
        )
        for number in (1, 7, 21, 28)
    ),
)


def cases(seed: int) -> Iterator[Case]:
    """The ten GE scans are of one phantom, and take turns."""
    brains = [
        Subject(name, open_scan(*file.paths))
        for name, file in (("STEAM", STEAM), ("XA60", XA60), ("MEGA", MEGA))
    ]
    phantoms = [
        Subject(f"GE {file.paths[0].name[:5]}", open_scan(*file.paths), ("Ace", "Cr", "Lac")) for file in GE
    ]
    turns = cycle(phantoms[seed % len(GE) :] + phantoms[: seed % len(GE)])
    for (fault, (_, strengths)), midway in product(FORMS.items(), (False, True)):
        for strength in strengths:
            for subject in (*brains, next(turns)):
                scan = subject.scan
                # One coil cannot lose an element, and the MEGA-PRESS scan drifts already.
                if (fault == "dead-coil" and scan.header.coils == 1) or (fault, subject.name) == (
                    "drift",
                    "MEGA",
                ):
                    continue
                start = midway * len(scan.of_kind("signal")) // 2
                yield Case(
                    subject,
                    fault,
                    str(strength),
                    start,
                    seed,
                    partial(spoilt, scan, fault, strength, start, seed),
                )

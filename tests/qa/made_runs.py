"""Records of QA runs with chosen values, made without any scan."""

import hashlib
from datetime import UTC, datetime, timedelta

from mrsistream.qa.record import Check, Limit, Limits, Run, ScanRecord

_SNR_LIMITS = Limits(
    tolerance=Limit(low=60, source="mrsistream default"), action=Limit(low=50, source="A paper")
)


def made_run(day=0, snr=100.0, data=None, file="scan.nii", **fields):
    """Its data are that day's own, unless `data` names them."""
    header = {"f0_mhz": 127.7, "points": 2048, "bandwidth_hz": 2000, "transients": 8, "accepted": 8}
    scans = [
        ScanRecord(file=file, step=f"step{at}", checksum=hashlib.sha256(name.encode()).hexdigest(), **header)
        for at, name in enumerate([f"day {day}"] if data is None else data)
    ]
    status = "pass" if snr >= 60 else "warning" if snr >= 50 else "fail"
    check = Check(
        name="snr", label="SNR", value=snr, unit="ratio", status=status, limits=_SNR_LIMITS, step="step0"
    )
    usual = {"protocol": "daily", "verdict": status, "scanner": "MR1", "coil": "head", "checks": [check]}
    date = datetime(2026, 1, 1, tzinfo=UTC) + timedelta(days=day)
    return Run(**{**usual, "date": date, "software_version": "0.1.0", "scans": scans, **fields})

"""What the masks of a grid say about the scan as a whole."""

from mrsistream.model.finding import Finding, doubt, fault, remark
from mrsistream.mrsi.maps import Maps
from mrsistream.mrsi.measures import TOO_BROAD, TOO_WEAK

UNCHECKED = ("movement", "drift", "spikes, interference and clipping", "the coil's elements")
"""A grid's transients differ by design, and are not compared."""
_MOST, _FEW = 0.8, 0.1
_CAUSES = {
    TOO_WEAK: ("weak", "Check the coil and any fat near the box, or use larger voxels."),
    TOO_BROAD: ("shim", "Shim again, or keep the box away from air and bone."),
}
_OTHER_CAUSE = ("quality", "Look at the masked voxels' spectra, above all for fat.")


def grid_findings(maps: Maps) -> list[Finding]:
    """The edge of the box is lost in every scan, and so does not count against this one."""
    findings, good, usable = [], int(maps.good.sum()), int(maps.usable.sum())
    if not usable:
        findings.append(fault("weak", "No voxel inside the box holds signal.", "Check where the box lies."))
    elif good < _MOST * usable:
        counts = {why: (at & maps.usable).sum() for why, at in maps.faults.items()}
        why = max(counts, key=counts.__getitem__)
        code, advice = _CAUSES.get(why, _OTHER_CAUSE)
        message = f"{usable - good} of the {usable} voxels well inside the box are poor. Commonest: {why}."
        findings.append((doubt if good >= _FEW * usable else fault)(code, message, advice))
    if maps.box and 0 < usable < (inner := int(maps.box.inner.sum())) / 2:
        message = f"Only {usable} of the {inner} voxels well inside the box hold signal."
        findings.append(doubt("weak", message, "Check the coil, and where the box lies."))
    if maps.box and maps.box.coarse:
        message = "The box is so few voxels wide that all reach its edge, which distorts their ratios."
        findings.append(doubt("box", message, "Use a finer grid, or correct them with --profile."))
    if maps.box and not maps.box.stated:
        message = "The header gives no box, so its faces are taken to lie where the signal falls to half."
        findings.append(remark("box", message))
    return findings

"""A value against its limits, and the verdict on a run."""

from collections.abc import Sequence

from mrsistream.qa.protocol import Bounds, CheckSpec
from mrsistream.qa.record import Check, Limit, Limits, RunVerdict, Status


def limits_at(spec: CheckSpec, field_t: float | None) -> Limits:
    return Limits(tolerance=_first(spec.tolerance, field_t), action=_first(spec.action, field_t))


def _first(choices: Sequence[Bounds], field_t: float | None) -> Limit | None:
    for bounds in choices:
        if field_t is None and (bounds.field_t or bounds.per_tesla):
            continue
        if field_t and bounds.field_t and not bounds.field_t[0] <= field_t <= bounds.field_t[1]:
            continue
        scale = field_t if field_t and bounds.per_tesla else 1
        low, high = (None if end is None else _scaled(end, scale) for end in (bounds.low, bounds.high))
        return Limit(low=low, high=high, source=bounds.source)
    return None


def _scaled(end: float, scale: float) -> float:
    """Rounded, so that a limit reads well and does not follow the magnet's daily drift."""
    return end if scale == 1 else float(f"{end * scale:.3g}")


def status_of(value: float | None, limits: Limits) -> Status:
    if value is None:
        return "not measured"
    if _beyond(value, limits.action):
        return "fail"
    if _beyond(value, limits.tolerance):
        return "warning"
    return "pass" if limits.action or limits.tolerance else "reported"


def _beyond(value: float, limit: Limit | None) -> bool:
    if limit is None:
        return False
    return (limit.low is not None and value < limit.low) or (limit.high is not None and value > limit.high)


def source_of(limits: Limits) -> str:
    sources = {name: limit.source for name, limit in limits if limit}
    if len(set(sources.values())) == 1:
        return str(sources.popitem()[1])
    return "; ".join(f"{name}: {source}" for name, source in sources.items())


def verdict_of(checks: Sequence[Check]) -> RunVerdict:
    statuses = {check.status for check in checks}
    if statuses == {"not measured"}:
        return "not measured"
    if "fail" in statuses:
        return "fail"
    if any(check.status == "not measured" and not check.optional for check in checks):
        return "incomplete"
    if "warning" in statuses:
        return "warning"
    return "pass" if "pass" in statuses else "incomplete"

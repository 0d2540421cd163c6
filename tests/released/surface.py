"""Holds today's surface against release 1, which is frozen, and the additions, which are listed by hand.

A surface is {(owner, thing): clauses}, and is written as lines of `OWNER | THING | CLAUSE; CLAUSE`. Most
clauses offer something, and can never go. Those that demand something of the caller can only be eased.
"""

from pathlib import Path

import pytest

HERE = Path(__file__).parent
DEMANDS = ("required", "at least ", "at most ")
BROKEN = "Release 1 promised otherwise, and no line in additions.txt can excuse it:"
UNLISTED = "New since release 1. If it is meant to be public, add to tests/released/additions.txt:"
STALE = "No longer so. Delete from tests/released/additions.txt:"


def gather(facts):
    """A surface from (owner, thing, *clauses)."""
    surface = {}
    for owner, thing, *clauses in facts:
        surface.setdefault((owner, thing), set()).update(clauses)
    return surface


def parse(text):
    rows = [row.strip() for row in text.splitlines()]
    facts = [[part.strip() for part in row.split("|")] for row in rows if row and row[0] != "#"]
    assert [fact for fact in facts if len(fact) != 3] == [], "expected OWNER | THING | CLAUSE; CLAUSE"
    return gather((owner, thing, *map(str.strip, clauses.split(";"))) for owner, thing, clauses in facts)


def line(key, clauses):
    return " | ".join((*key, "; ".join(sorted(clauses))))


def default_clause(value):
    """The same on every system, and for 60 as for 60.0."""
    value = value.as_posix() if isinstance(value, Path) else value
    return f"default {value!r}".removesuffix(".0")


RELEASED = parse((HERE / "surface-1.txt").read_text("utf-8"))
ADDED = parse((HERE / "additions.txt").read_text("utf-8-sig"))


def check(facts, covers):
    """Fail unless these facts are what is on record for every owner that `covers` accepts."""
    released, added = ({key: one[key] for key in one if covers(key[0])} for one in (RELEASED, ADDED))
    if found := problems(gather(facts), released, added):
        pytest.fail("\n\n".join("\n".join([title, *lines]) for title, lines in found.items()), pytrace=False)


def problems(today, released, added):
    """The lines at fault, under the heading of each kind of fault."""
    owners = {owner for owner, _ in released}
    found = {BROKEN: [], UNLISTED: [], STALE: []}
    for key in sorted({*today, *released, *added}):
        now, then, listed = (surface.get(key, set()) for surface in (today, released, added))
        if key[0].startswith("json "):
            broken, new = _compare_types(key[1], now, then)
        else:
            broken, new = _compare_clauses(now, then, is_old_owner=key[0] in owners)
        if broken:
            was, is_now = ("; ".join(sorted(clauses)) or "absent" for clauses in (then, now))
            found[BROKEN].append(f"{' | '.join(key)} | was: {was} | now: {is_now}")
        elif "internal" in listed and now and not then:
            continue
        else:
            if new - listed:
                found[UNLISTED].append(line(key, new - listed))
            if listed - now:
                found[STALE].append(line(key, listed - now))
    return {title: lines for title, lines in found.items() if lines}


def _compare_clauses(now, then, is_old_owner):
    """Whether an old caller breaks, and the clauses that need listing."""
    new = now - then
    if not then:
        return is_old_owner and "required" in now, new
    lost = any(not clause.startswith(DEMANDS) for clause in then - now)
    return lost or any(one.startswith(DEMANDS) and not _is_eased(one, then) for one in new), new


def _is_eased(demand, earlier):
    kind, _, bound = demand.rpartition(" ")
    bounds = [float(one.removeprefix(kind)) for one in earlier if kind and one.startswith(kind)]
    return any(float(bound) < old if kind == "at least" else float(bound) > old for old in bounds)


def _compare_types(path, now, then):
    """Likewise for a JSON value. An empty list shows no type of its items, and a null none at all."""
    is_item = path.endswith("[]")
    if not now:
        return bool(then) and not is_item, set()
    if not then:
        return False, set() if is_item else now
    return then != {"null"} and (now == {"null"} or not now <= then), set()

"""Sorts a scan's shots into the rows that are aligned, and those into the steps that are averaged apart.

The order of trust is the user's word, then the labels, the header and the sequence's name, then the samples.
"""

from collections.abc import Sequence

import numpy as np

from mrsistream.averaging.alignment import Row, Target
from mrsistream.averaging.schemes.cycles import LENGTHS, Cycles, voxel_signs
from mrsistream.averaging.schemes.declared import named_cycle, named_kind, step_name
from mrsistream.averaging.schemes.editing import points_up
from mrsistream.averaging.schemes.line_cells import line_cells
from mrsistream.averaging.schemes.links import Links
from mrsistream.averaging.schemes.phase_cycle import alternates
from mrsistream.averaging.schemes.shots import Shot, Shots
from mrsistream.averaging.schemes.unlabelled import Guess, first_guess, guess_scheme
from mrsistream.dsp.offsets import remove_offsets
from mrsistream.model.arrays import ComplexArray
from mrsistream.model.choices import SchemeKind
from mrsistream.model.finding import Finding, doubt, remark
from mrsistream.model.scan import ScanHeader
from mrsistream.model.scheme import DOWN, EDIT_CONDITION, OFF, ON, UNKNOWN, UP, Scheme
from mrsistream.model.settings import ISIS, METCYCLE, Settings, is_tag
from mrsistream.spectrum.options import Options

_MOST_CYCLES = 32
_PHASE_CYCLE = remark(
    "scheme",
    "Even and odd transients differ, and were aligned and averaged as steps of a phase cycle.",
    "If they are edit conditions, say which comes first (--edit on-first or off-first).",
)
_UNSURE_SIGNS = doubt(
    "scheme",
    "The samples do not show clearly whether the shots of a cycle are to be added or subtracted. The way "
    "that gives the sharper lines was taken, but that may be the signal from outside the voxel.",
)


class Sorter:
    def __init__(self, header: ScanHeader, options: Options) -> None:
        self._header, self._options = header, options
        self._asked: SchemeKind | None = None if options.scheme == "auto" else options.scheme
        self._first_off = {"off-first": True, "on-first": False}.get(options.edit)
        named = None if options.edit == "none" else named_kind(header)
        self._expected = named if self._asked in (None, "add-subtract") else self._asked
        self.shots, self.cycles = Shots(), Cycles()
        self._keys: tuple[str, ...] = ()
        self._edit_keys: tuple[str, ...] = ()
        self._guess = first_guess(self._expected)
        self._phase_cycled = self._cycling_reversed = False
        self.steps: dict[str | None, tuple[str | None, Settings]] = {}
        """By name: the condition and the settings that define it."""

    def add(self, shot: Shot) -> bool:
        """Whether the shot changes how earlier ones are sorted."""
        before = self._plan()
        self.shots.add(shot)
        ignored = () if self._asked == "series" else (ISIS, METCYCLE)
        keys = () if self._asked == "repeats" else self.shots.varying(ignored, logged_too=bool(self._asked))
        # The steps of a bare dimension are the conditions of a scan that is known to have some.
        conditional = (
            self._expected in ("edited", "hadamard", "metabolite-cycled") or self._first_off is not None
        )
        bare = conditional and len(self.shots.conditions) == 1 and all(map(is_tag, keys))
        self._keys, self._edit_keys = ((), keys) if bare else (keys, ())
        if len(self.cycles.signs) != (length := self._cycle_length()):
            self.cycles.signs = (1,) * length
        return self._plan() != before and len(self.shots.all) > 1

    def _plan(self) -> object:
        return (
            self._keys,
            self._edit_keys,
            self.cycles.signs,
            self.is_labelled,
            len(self.shots.conditions) > 1,
        )

    def _cycle_length(self) -> int:
        """Zero unless the scan is add-subtract."""
        if self._asked not in (None, "add-subtract", "edited", "hadamard"):
            return 0
        if tagged := self.shots.values.get(ISIS):
            return next((length for length in LENGTHS if len(tagged) <= length), LENGTHS[-1])
        return named_cycle(self._header) or 2 * (self._asked == "add-subtract")

    @property
    def is_labelled(self) -> bool:
        """Whether the shots name their steps themselves."""
        conditions = any(self.shots.conditions) and self._asked != "repeats"
        return bool(self._keys or self._edit_keys or conditions or self._is_tagged_cycling)

    @property
    def _is_tagged_cycling(self) -> bool:
        return METCYCLE in self.shots.values and self._asked in (None, "metabolite-cycled")

    @property
    def scheme(self) -> Scheme:
        conditions = {condition for condition, _ in self.steps.values()}
        cycled = (ISIS,) if self.cycles.signs and len(self.shots.all) > 1 else ()
        varied = (*self._keys, *([EDIT_CONDITION] if len(conditions) > 1 else []), *cycled)
        if self._keys and len(self.steps) > 1:
            return Scheme("series", varied)
        if len(conditions) < 2:
            return Scheme("add-subtract" if cycled else "repeats", varied)
        if conditions == {UP, DOWN}:
            return Scheme("metabolite-cycled", (METCYCLE,))
        if self._asked == "series" or (not self.is_labelled and self._guess.kind == "series"):
            return Scheme("series", varied if self.is_labelled else (UNKNOWN, *cycled))
        four = len(conditions) == 4 or (not self.is_labelled and self._guess.kind == "hadamard")
        return Scheme("hadamard" if four and self._first_off is None else "edited", varied)

    @property
    def findings(self) -> list[Finding]:
        guessed = not self.is_labelled and self._first_off is None and len(self.shots.all) > 1
        found = (
            guessed and self._guess.finding,
            self._phase_cycled and _PHASE_CYCLE,
            not self.cycles.clear and _UNSURE_SIGNS,
        )
        return [one for one in found if one]

    def row_of(self, shot: Shot) -> Row | None:
        """None while the shot waits for the rest of its cycle."""
        members, order, length = [shot], shot.index, len(self.cycles.signs)
        if length and ISIS in shot.settings:
            owner = step_name(shot.condition, shot.settings, (*self._keys, *self._edit_keys))
            place, order = list(self.shots.values[ISIS]).index(repr(shot.settings[ISIS])), self.cycles.count
            members = self.cycles.completed_by(shot, owner, place)
        elif length:
            order, place = divmod(shot.index, length)
            members = self.cycles.completed_by(shot, order, place)
        if not members:
            return None
        weights = [sign / len(members) for sign in self.cycles.signs or (1,)]
        fid = (
            members[0].fid
            if len(members) == 1
            else sum(w * one.fid for w, one in zip(weights, members, strict=True))
        )
        row = Row(shot.index, np.asarray(fid), phase_step=members[0].phase_step, time_s=shot.time_s)
        row.order, row.shots = order, tuple((one.index, w) for w, one in zip(weights, members, strict=True))
        self._label(row, shot)
        return row

    def _label(self, row: Row, shot: Shot) -> None:
        condition, first = (
            step_name(one.condition, one.settings, self._edit_keys) for one in (shot, self.shots.all[0])
        )
        if self._asked == "repeats":
            condition = None
        elif self._first_off is not None:
            is_first = (
                condition == first
                if len(self.shots.conditions) > 1 or self._edit_keys
                else row.order % 2 == 0
            )
            condition = OFF if is_first == self._first_off else ON
        elif not self.is_labelled:
            condition = self._guess.conditions[row.order % len(self._guess.conditions)]
        elif (self._is_tagged_cycling or self._asked == "metabolite-cycled") and condition not in (UP, DOWN):
            step, first_step = (one.settings.get(METCYCLE) for one in (shot, self.shots.all[0]))
            condition = UP if (condition, step) == (first, first_step) else DOWN
        if self._cycling_reversed and condition in (UP, DOWN):
            condition = UP if condition == DOWN else DOWN
        row.condition = step_name(condition, shot.settings, self._keys)
        if self._phase_cycled:
            row.phase_step = row.order % 2
        self.steps.setdefault(row.condition, (condition, shot.settings))

    def rows(self) -> list[Row]:
        """All of them, sorted anew."""
        self.steps = {}
        self.cycles.restart()
        return list(filter(None, map(self.row_of, self.shots.all)))

    def end(self) -> bool:
        """Give up what the whole scan does not bear out. Whether the shots are to be sorted anew."""
        before = self.cycles.signs, self._guess
        if len(self.shots.all) < len(self.cycles.signs) and ISIS not in self.shots.values and not self._asked:
            self.cycles.signs = ()  # too short for one cycle, so its shots have been combined already
        # Groups that were aligned apart look more distinct than they are.
        if len(self.shots.all) < 2 or self._guess.kind == "series":
            self._guess = Guess()
        return (self.cycles.signs, self._guess) != before

    def look_at_cycles(self, rows: Sequence[Row]) -> bool:
        """Whether the shots show that their cycles take other signs."""
        if not self.cycles.signs or not rows:
            return False
        fids = {shot.index: shot.fid for shot in self.shots.all}
        cycles = np.array([[fids[index] for index, _ in row.shots] for row in rows[:_MOST_CYCLES]])
        before = self.cycles.signs
        self.cycles.signs, self.cycles.clear = voxel_signs(cycles, self._header)
        return self.cycles.signs != before

    def look(self, rows: Sequence[Row], target: Target, links: Links, *, final: bool) -> bool:
        """Whether the aligned rows show that they are to be sorted otherwise."""
        before = self._guess.conditions, self._phase_cycled, self._cycling_reversed
        if len(rows) < 2 or self._first_off is not None or self._asked == "repeats":
            return False
        fids = _on_each_other(rows, links, self._header.dwell_s)
        if not self.is_labelled:
            self._guess = self._guess_from(rows, fids, target, final)
            if self._guess.kind != "repeats" or self._options.edit == "none":
                self._phase_cycled = False
            elif before[0] == (None,) and target.template and rows[0].phase_step is None:
                self._phase_cycled = alternates(rows, target.template)
        if self._guess.conditions == before[0] and {row.condition for row in rows} == {UP, DOWN}:
            up, down = (fids[[row.condition == name for row in rows]].mean(axis=0) for name in (UP, DOWN))
            stated = self.shots.all[0].condition in (UP, DOWN)
            self._cycling_reversed ^= not stated and not points_up(down - up, up, self._header)
        return (self._guess.conditions, self._phase_cycled, self._cycling_reversed) != before

    def _guess_from(self, rows: Sequence[Row], fids: ComplexArray, target: Target, final: bool) -> Guess:
        # A row that could not be read keeps its place, filled by one that is likely to be of its kind.
        orders = np.array([row.order for row in rows])
        places = np.full(orders.max() + 1, -1)
        places[orders] = np.arange(len(rows))
        for at in np.flatnonzero(places < 0):
            places[at] = min(
                range(len(rows)), key=lambda row: ((orders[row] - at) % 4, abs(orders[row] - at))
            )
        cells = line_cells(fids[places], target.band, self._header)
        wet = self._header.nucleus == "1H" and target.band.water_hz is None and target.template is not None
        expected = None if wet and not self._asked else self._expected  # water alone is not edited
        return guess_scheme(cells, expected, wet=wet, final=final, editing=self._options.edit != "none")


def _on_each_other(rows: Sequence[Row], links: Links, dwell_s: float) -> ComplexArray:
    offsets = np.array(
        [np.add((row.frequency_hz, row.phase_rad), links.get(row.condition, (0, 0))) for row in rows]
    )
    return remove_offsets(np.stack([row.fid for row in rows]), dwell_s, offsets[:, 0], offsets[:, 1])

"""MRD's loop counters, and the lists of the XML header that they index, as each shot's settings."""

from typing import Any

from mrsistream.io.mrd.header import MrdHeader
from mrsistream.io.mrd.readout import Readout
from mrsistream.io.mrd.rules import MrdRules
from mrsistream.model.errors import InputError
from mrsistream.model.finding import Finding, doubt, remark
from mrsistream.model.settings import FLIP_ANGLE, TE, TI, TR

# For each element of sequenceParameters: its key, and how many of MRD's units make one of the key's.
_LISTS = {"TE": (TE, 1000), "TI": (TI, 1000), "TR": (TR, 1000), "flipAngle_deg": (FLIP_ANGLE, 1)}


class Loops:
    """The counters that no rule explains. `findings` only grows.

    A stream cannot go back. So a counter that the header's limits do not announce is left out of the
    settings wherever it has the value of the first signal readout.
    """

    def __init__(self, mrd: MrdHeader, rules: MrdRules) -> None:
        self.findings: list[Finding] = []
        self._rules = rules
        self._tags: dict[str, str] = {}
        self._lists: dict[str, dict[str, list[float]]] = {}
        self._announced = mrd.announced_loops(rules)
        for element, (key, per_unit) in _LISTS.items():
            values = mrd.numbers(f"sequenceParameters/{element}")
            if len(set(values)) > 1 and (counter := self._counter_of(mrd, element, len(values))):
                self._lists.setdefault(counter, {})[key] = [value / per_unit for value in values]

    def settings(self, readout: Readout, first: Readout | None) -> dict[str, Any]:
        """`first` is the first signal readout, or None for a reference."""
        settings: dict[str, Any] = {}
        start = (first or readout).counters
        for name, value in readout.counters.items():
            if name == self._rules.edit or name in self._rules.repeats:
                continue
            if value == start[name] and name not in self._announced and name not in self._lists:
                continue
            if name.startswith("kspace"):
                raise InputError(
                    f"readout: {name} varies, as in an image or a grid of voxels (MRSI); only single-voxel "
                    "scans can be read. If it counts repeats, add it to the rule repeats"
                )
            settings[self._tag(name)] = value
            lists = self._lists.get(name, {})
            settings |= {key: values[value] for key, values in lists.items() if value < len(values)}
        return settings

    def _counter_of(self, mrd: MrdHeader, element: str, count: int) -> str | None:
        """MRD does not say which counter indexes a list, and Siemens' lists can hold unused entries."""
        fitting = [name for name in self._announced if mrd.steps(name) == count]
        is_free = "contrast" not in (*self._rules.repeats, self._rules.edit)
        if "contrast" in fitting or (not fitting and is_free and mrd.steps("contrast") is None):
            return "contrast"
        if len(fitting) == 1:
            return fitting[0]
        for name in self._rules.repeats:
            if name != "average" and mrd.steps(name) == count:
                self.findings.append(
                    doubt(
                        "unlike-rows",
                        f"the header lists {count} values of {element}, but the {count} steps of {name} "
                        "are read as repeats",
                        "if they differ, take it out of the rule repeats",
                    )
                )
        return None

    def _tag(self, name: str) -> str:
        if name not in self._tags:
            others = len(self._tags.keys() - {"contrast"})
            tag = self._tags[name] = "DIM_INDIRECT_0" if name == "contrast" else f"DIM_USER_{others}"
            listed = "".join(f", with the header's {key}" for key in self._lists.get(name, ()))
            self.findings.append(
                remark(
                    "layout",
                    f"the counter {name} is read as the steps of {tag}{listed}",
                    "if it counts repeats or edit conditions, name it in the rule repeats or edit",
                )
            )
        return self._tags[name]

"""The measures that a protocol can name, each with its unit. `base` says how to write one."""

from mrsistream.qa.measures.base import Measure

MEASURES: dict[str, Measure] = {}

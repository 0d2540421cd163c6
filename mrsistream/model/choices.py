"""Choices that flags and models share. It imports nothing, so that `--help` stays quick."""

from typing import Literal

SchemeKind = Literal["repeats", "series", "edited", "hadamard", "add-subtract", "metabolite-cycled"]
SchemeChoice = Literal["auto", SchemeKind]
EditChoice = Literal["auto", "on-first", "off-first", "none"]
PatternChoice = Literal[
    "auto",
    "brain",
    "tumour",
    "creatine-choline",
    "macromolecules",
    "fat",
    "interpret",
    "creatine",
    "acetate-lactate",
    "acetate",
    "oil",
    "unknown",
]
SampleChoice = Literal["auto", "tissue", "phantom"]
WaterChoice = Literal["auto", "suppressed", "unsuppressed"]

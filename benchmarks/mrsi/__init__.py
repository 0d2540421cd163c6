"""The papers' experiments on grids, rebuilt. Each module's `rows()` gives its figures."""

from typing import NamedTuple


class Row(NamedTuple):
    measure: str
    ours: str
    published: str
    baseline: str

"""The forest that gives the probability that a spectrum is acceptable (docs/reference/qc.md).

Start at `score`.
"""

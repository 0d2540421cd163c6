"""Automatic quality control: the probability that a spectrum is acceptable. See docs/reference/qc.md."""

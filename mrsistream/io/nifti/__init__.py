"""NIfTI-MRS, and plain NIfTI for maps.

Start at `read` or `write`; `dimensions` lays transients out along the higher axes.
"""

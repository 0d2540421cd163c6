"""NIfTI-MRS, and plain NIfTI for maps.

Start at `read` or `write`; `dimensions` reads the higher axes, and `layout` chooses them.
"""

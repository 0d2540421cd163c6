"""Internal. Files to scans and back, a folder for each family of formats.

Start at `open_scan`, and at `read` for the list of formats.
"""

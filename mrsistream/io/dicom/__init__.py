"""Spectroscopy in DICOM. Start at `folder`, which chooses a series, and go on to `series`."""

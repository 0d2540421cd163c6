"""Basis sets for LCModel and FSL-MRS. Start at `files`."""

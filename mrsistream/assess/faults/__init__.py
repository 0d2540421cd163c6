"""Faults that are looked for in absolute terms, and not against the scan's other transients.

Start at `checks`, which runs them all.
"""

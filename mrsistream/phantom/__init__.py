"""Internal. Virtual phantoms: shapes, compartments and their fields, which need no sequence.

Start at `spec`, then `phantom`.
"""

"""Internal. Spins under RF and gradients, knowing no sequence.

Start at `events`, which `bloch` and `density` play.
"""

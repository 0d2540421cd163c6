"""Internal. One average: recognised, corrected for eddy currents, water and phase, and measured.

Start at `finishing`.
"""

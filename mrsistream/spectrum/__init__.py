"""Internal. One average: its peaks identified, its eddy currents, water and phase corrected, and its SNR and
linewidth measured.

Start at `finishing`.
"""

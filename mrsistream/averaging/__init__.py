"""Internal. From transients to averages: coil combination, alignment, outliers and ARSOS.

Start at `averager`.
"""

"""Internal. Pure functions on arrays, a module for each method. Time is the last axis.

Start at `registration` or `peaks`.
"""

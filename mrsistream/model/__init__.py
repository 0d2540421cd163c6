"""Internal. What every source yields and every job passes on: headers, transients, basis sets, findings and
errors.

Start at `scan`.
"""

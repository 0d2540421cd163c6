"""Internal. What every source yields: a header, transients and an end."""

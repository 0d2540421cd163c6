"""Internal. The demonstration: a scenario, its run through the real server, and what came of it.

Start at `run`.
"""

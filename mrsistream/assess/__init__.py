"""Internal. Whether a scan can be trusted: its state while it runs, and its quality score.

Start at `live_state`.
"""

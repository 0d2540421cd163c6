"""Internal. Pulse sequences and their basis sets, which need no phantom.

Start at `spec`, then `kinds` and `build`.
"""

"""Internal. What users call, and the commands and pages too: a module for each job, from files to a result
that can be summarised, drawn and reported.

Start at `process`.
"""

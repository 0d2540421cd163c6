"""Internal. Whether a scan can be trusted: the checks, the classifier, and the one state that follows.

Start at `assessor`.
"""

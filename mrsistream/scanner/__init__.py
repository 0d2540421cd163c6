"""Internal. The virtual scanner, which plays a sequence on a phantom, with hardware and artefacts.

Start at `virtual`.
"""

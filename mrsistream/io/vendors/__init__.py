"""The makers' and the fitting programs' own formats, a module for each.

Start at `varian` for a plain reader, and at `via_spec2nii` for those that spec2nii does.
"""

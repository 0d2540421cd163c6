"""Internal. Grids of voxels: reconstruction, maps, denoising and separation.

Start at `reconstruct`, then `prepare`.
"""

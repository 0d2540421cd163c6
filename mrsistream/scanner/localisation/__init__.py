"""The signal of a voxel or a grid, summed over the phantom through the slice profiles, with ghost echoes.

Start at `localiser`.
"""

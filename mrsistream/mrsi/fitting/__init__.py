"""Fitting every voxel of a grid, alone or with its neighbours. Start at `grid`."""

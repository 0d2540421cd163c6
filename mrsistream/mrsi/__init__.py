"""Internal. Grids of voxels: reconstruction, maps and spatial methods."""

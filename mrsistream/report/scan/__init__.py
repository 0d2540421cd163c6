"""What the report and the monitor show of one voxel's scan. Start at `overview`."""

"""The server's store: an HDF5 file for each scan, and their folder. Start at `scan_file`."""

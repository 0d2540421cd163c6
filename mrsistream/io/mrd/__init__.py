"""MRD (ISMRMRD) readouts, from a file or a stream. Start at `convert`."""

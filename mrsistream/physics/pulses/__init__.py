"""RF pulses: their shapes, files and calibration. Start at `pulse`."""

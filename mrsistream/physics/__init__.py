"""Internal. Molecules, pulses, events, and the Bloch and density-matrix engines."""

"""Internal. The virtual scanner: sequences, phantoms, hardware and artefacts."""

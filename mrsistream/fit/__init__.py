"""Internal. Quantification by a basis set, and its errors. Start at `quantify`; the model is in `quest`."""

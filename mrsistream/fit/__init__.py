"""Internal. Quantification and its errors."""

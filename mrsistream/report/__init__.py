"""Internal. Figures and reports."""

"""Internal. Files to scans and back, a module per format."""

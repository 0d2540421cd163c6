"""Internal. The live web page."""

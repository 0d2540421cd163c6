"""Internal. Many labelled scans from a recipe, as docs/reference/datasets.md describes. Start at `make`."""

"""Many labelled scans from a recipe. docs/reference/datasets.md describes the recipe and the file."""

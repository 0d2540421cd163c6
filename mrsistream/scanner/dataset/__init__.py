"""Many labelled scans from a recipe. docs/datasets.md describes the recipe and the file."""

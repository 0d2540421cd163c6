"""Quantification and its errors."""

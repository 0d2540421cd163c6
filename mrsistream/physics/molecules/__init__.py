"""Molecules' shifts and couplings, with the shipped ones in data/. Start at `molecule`."""

"""The commands of the virtual scanner. Start at `simulate`."""

"""`mrsistream mrsi`. Start at `commands`."""

"""`mrsistream qa`. Start at `commands`."""

"""`mrsistream qc`. Start at `commands`."""

"""The commands on one scan: `info`, `convert`, `process` and `fit`. Start at `process`."""

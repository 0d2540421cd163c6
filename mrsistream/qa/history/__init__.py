"""Earlier runs of a scanner: their records, baseline and control charts. Start at `runs`."""

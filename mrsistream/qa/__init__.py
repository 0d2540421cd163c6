"""Internal. Phantom QA: protocols, measures, limits and history. Start at `run`."""

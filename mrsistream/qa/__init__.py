"""Internal. Phantom QA: protocols, measures, limits and history."""

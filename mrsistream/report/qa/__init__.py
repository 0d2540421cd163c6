"""The reports of QA runs and trends. Start at `write`; `document` is what becomes HTML or PDF."""

"""Internal. Scans in transit: the ways in, the journal, the store, and what is published."""

DEFAULT_ENDPOINT = "tcp://127.0.0.1:5770"

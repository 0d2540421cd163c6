"""Internal. Scans in transit: wire format, sender, server and store."""

DEFAULT_ENDPOINT = "tcp://127.0.0.1:5770"

"""Scans in transit: wire format, sender, server and store."""

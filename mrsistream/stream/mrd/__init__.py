"""The server for MRD clients. Start at `server`."""

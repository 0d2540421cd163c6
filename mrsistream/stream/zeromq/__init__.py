"""Our own wire protocol over ZeroMQ, and the published values. Start at `server` or `sender`."""

"""Internal. The live monitor: its server, its routes and, in static/, its page. Start at `routes`."""

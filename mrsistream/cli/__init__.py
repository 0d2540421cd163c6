"""Internal. The command line: flags in, text out, a thin module for each command. Start at `main`."""

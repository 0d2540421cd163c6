"""The commands that stream: `serve`, `send`, `keys` and `demo`. Start at `serve`."""

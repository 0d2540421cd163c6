"""A regular package, so that a `tests` that a benchmark's peer installs cannot hide this one."""

"""The watched folder, whose files are sent as they appear. Start at `watcher`."""

"""Each module has one `command`, and is imported only when that is needed, so that the others start quickly."""

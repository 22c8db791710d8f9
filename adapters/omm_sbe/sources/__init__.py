"""Feeds a venue's handler from live lines or from a capture."""

"""Keeps books, and publishes instruments as OMM items."""

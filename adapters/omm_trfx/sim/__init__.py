"""The venue's simulator."""

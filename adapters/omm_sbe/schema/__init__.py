"""Loads an SBE schema from its XML."""

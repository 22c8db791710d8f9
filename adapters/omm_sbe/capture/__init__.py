"""Reads and writes packet captures."""

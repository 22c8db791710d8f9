"""Reads and writes SBE messages by their schema."""

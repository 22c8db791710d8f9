"""The Small Exchange order book and index feeds."""

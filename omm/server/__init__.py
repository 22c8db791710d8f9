"""Serving sources over a network. `wire.py` is what it asks of a wire format, and `rssl.py` is one."""

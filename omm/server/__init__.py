"""Serving sources over a network. Only `rssl.py` and `publishing.py` know a wire format."""

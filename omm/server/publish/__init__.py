"""Publishes a server's items to an RTDS or to a NATS broker."""

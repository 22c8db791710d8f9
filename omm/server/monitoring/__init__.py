"""A server's figures and health."""

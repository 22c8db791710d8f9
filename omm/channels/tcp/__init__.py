"""What the channels to a server share: addresses, TLS, and a non-blocking connection that carries messages."""

"""A server's clients: who may log in, what they may ask for, and when they are disconnected."""

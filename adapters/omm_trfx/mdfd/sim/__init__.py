"""A stand-in for the Matching Data Feed Direct server. It uses only the public API of omm."""

"""Offers the services of any sources to a server's clients."""

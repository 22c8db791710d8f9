"""One module for each domain: how its messages are made and read."""

"""The protocols that a server speaks to its clients."""

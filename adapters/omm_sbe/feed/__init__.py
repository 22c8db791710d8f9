"""Turns the datagrams of a feed's lines into one ordered stream, and recovers from its gaps."""

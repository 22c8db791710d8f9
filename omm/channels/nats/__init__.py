"""Items over a NATS broker: the subjects and frames that both ends share, and the consumer's end."""

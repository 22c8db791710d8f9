"""A consumer's side of NATS: a provider in its own process, which serves items from the gateways."""

from omm.channels.nats.consumer.channel import NatsChannel

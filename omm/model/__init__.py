"""The OMM model: messages, states, containers and primitives."""

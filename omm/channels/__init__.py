"""What carries OMM messages between a provider and a consumer."""

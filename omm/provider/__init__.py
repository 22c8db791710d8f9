"""The source's side: services, their items, and the sessions that request them."""

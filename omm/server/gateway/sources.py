from omm.server.gateway.gateway import Gateway as Gateway

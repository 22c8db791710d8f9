from omm.server.server import Server as Server

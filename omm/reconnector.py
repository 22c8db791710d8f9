from omm.channels import BackOff, ConnectionState, Reconnector, Server

__all__ = ["BackOff", "ConnectionState", "Reconnector", "Server"]

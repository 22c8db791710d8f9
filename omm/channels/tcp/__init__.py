"""What every transport over TCP shares: dialling, TLS, a non-blocking link, and a consumer's connection."""

from omm.channels.tcp.channel import TcpChannel
from omm.channels.tcp.connection import Codec, Outlet
from omm.channels.tcp.link import Failure, LinkError, TcpLink
from omm.channels.tcp.tls import client_context, describe_error, load_certificate, server_context
from omm.channels.tcp.transport import Transport, take_transport

__all__ = [
    "Codec",
    "Failure",
    "LinkError",
    "Outlet",
    "TcpChannel",
    "TcpLink",
    "Transport",
    "client_context",
    "describe_error",
    "load_certificate",
    "server_context",
    "take_transport",
]

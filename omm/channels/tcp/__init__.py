"""What every transport over TCP shares: dialling, TLS, a non-blocking link, and a consumer's connection."""

from omm.channels.tcp.connection import TcpChannel, TcpConnection
from omm.channels.tcp.framing import Framing
from omm.channels.tcp.link import Failure, TcpLink
from omm.channels.tcp.tls import client_context, describe_error, load_certificate, server_context
from omm.channels.tcp.transport import Transport, take_transport

"""OLD"""

from omm.channels import address as _new
from omm.channels.address import Address, is_loopback
from omm.channels.address import format_address as spell
from omm.channels.urls import switch

DEFAULT_PORT = 14002
__all__ = ["Address", "is_loopback", "spell", "switch"]


def parse_address(text: str, default_port: int = DEFAULT_PORT) -> Address:
    return _new.parse_address(text, default_port)


def parse_addresses(text: str, default_port: int = DEFAULT_PORT) -> list[Address]:
    return _new.parse_addresses(text, default_port)

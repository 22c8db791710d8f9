"""Finds one of this machine's network interfaces, by its name or its IPv4 address."""

import contextlib
import ipaddress
import socket
import sys

import attrs
import psutil


@attrs.frozen
class Interface:
    """A network interface. One that only listens often has no address, and then `address` is 0.0.0.0."""

    address: str
    index: int = 0  # known only on Linux, for an interface that was given by name
    name: str = ""

    def __str__(self) -> str:
        return self.name if self.name and self.address == "0.0.0.0" else self.address


def find_interface(text: str) -> Interface:
    """Raises ValueError, which lists the interfaces that there are."""
    text = text.strip()
    addresses = {
        name: next((each.address for each in found if each.family == socket.AF_INET), None)
        for name, found in psutil.net_if_addrs().items()
    }
    if text in addresses and sys.platform == "linux":
        return Interface(addresses[text] or "0.0.0.0", socket.if_nametoindex(text), text)
    # Binding also accepts the local addresses that are in no list, such as the rest of 127.0.0.0/8.
    with contextlib.suppress(ValueError, OSError), socket.socket(type=socket.SOCK_DGRAM) as probe:
        address = ipaddress.IPv4Address(addresses.get(text) or text)
        if not address.is_multicast:
            probe.bind((str(address), 0))
            return Interface(str(address))
    known = ", ".join(f"{name} ({address})" if address else name for name, address in addresses.items())
    raise ValueError(f"this machine has no interface {text!r}; it has {known}")

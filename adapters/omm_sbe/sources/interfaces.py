"""This machine's network interfaces, by name or by IPv4 address."""

import contextlib
import ipaddress
import socket
import struct
import sys

import attrs

_SIOCGIFADDR = 0x8915


@attrs.frozen
class Interface:
    address: str  # 0.0.0.0 for one that has only a name, as a port that only listens often does
    index: int = 0  # 0 unless it was given by name
    name: str = ""

    def __str__(self) -> str:
        return self.name if self.name and self.address == "0.0.0.0" else self.address


def find_interface(text: str) -> Interface:
    """Raises `ValueError` with the interfaces that there are."""
    text = text.strip()
    names = {name: index for index, name in socket.if_nameindex()}
    if text in names and sys.platform == "linux":
        return Interface(_address_of(text) or "0.0.0.0", names[text], text)
    with contextlib.suppress(ValueError, OSError), socket.socket(type=socket.SOCK_DGRAM) as probe:
        if not ipaddress.IPv4Address(text).is_multicast:
            probe.bind((text, 0))
            return Interface(text)
    known = ", ".join(f"{name} ({address})" if (address := _address_of(name)) else name for name in names)
    how = "" if sys.platform == "linux" else "; on this system, give its address"
    raise ValueError(f"this machine has no interface {text!r}; it has {known}{how}")


def _address_of(name: str) -> str | None:
    if sys.platform != "linux":
        return None
    import fcntl

    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        try:
            answer = fcntl.ioctl(probe, _SIOCGIFADDR, struct.pack("40s", name.encode()))
        except OSError:
            return None
    return socket.inet_ntoa(answer[20:24])  # after the name's 16 bytes, the family and the port

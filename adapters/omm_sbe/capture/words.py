"""The sum that a UDP checksum is made of."""


def word_sum(data: bytes, at: int, end: int) -> int:
    """The sum of the 16-bit words of `data[at:end]`, modulo 0xFFFF."""
    # 0x10000 is 1 modulo 0xFFFF, so the remainder of the whole number is that sum.
    return int.from_bytes(data[at:end], "little") % 0xFFFF

"""Names what a file is when it is not a capture, for the error that refuses it."""

_MAGICS = {
    b"PK\x03\x04": "a zip archive (unpack it first)",
    b"PK\x05\x06": "an empty zip archive",
    b"7z\xbc\xaf\x27\x1c": "a 7z archive (unpack it first)",
    b"\x28\xb5\x2f\xfd": "zstd data (decompress it first)",
    b"\xfd7zXZ\x00": "xz data (decompress it first)",
    b"BZh": "bzip2 data (decompress it first)",
    b"\x04\x22\x4d\x18": "lz4 data (decompress it first)",
    b"\x1f\x8b": "gzip data (decompress it first)",
    b"snoop\0\0\0": "a snoop capture (convert it with editcap)",
    b"GMBU": "a Network Monitor capture (convert it with editcap)",
    b"\x34\xcd\xb2\xa1": "a modified pcap capture (convert it with editcap)",
    b"\xa1\xb2\xcd\x34": "a modified pcap capture (convert it with editcap)",
}


def describe(head: bytes) -> str:
    """Say what a file that starts with `head` seems to be."""
    if not head:
        return "an empty file"
    for magic, name in _MAGICS.items():
        if head.startswith(magic):
            return name
    if head[257:262] == b"ustar":
        return "a tar archive (unpack it first)"
    if b"8=FIX" in head[:256]:
        return "FIX text"
    text = head[:256].decode("utf-8-sig", "replace").removesuffix("\ufffd")
    if text and "\ufffd" not in text and "".join(text.split()).isprintable():
        return f"text that starts {text[:24]!r}"
    return f"unknown data that starts {head[:8].hex(' ')}"

"""Reads CME's own file of channels, config.xml, for the lines that a channel id stands for."""

from omm.provider import Options, integer
from omm_cme import protocol
from omm_sbe.datagram import Line
from omm_sbe.schema import Element, SchemaError, read_tree
from omm_sbe.sources.wiring import address

_FEEDS = {"I": protocol.INCREMENTAL, "S": protocol.SNAPSHOTS, "N": protocol.DEFINITIONS}


def take_lines(options: Options) -> dict[str, list[Line]]:
    """Return each feed's lines, with A first. There are none unless the options name a channel."""
    number, path = options.take("channel", integer(0, 2**15), None), options.take_path("config")
    if number is None and path is None:
        return {feed: [] for feed in protocol.FEEDS}
    if number is None or path is None:
        given = "config" if number is None else "channel"
        raise options.error(
            given, 'give both channel = ID and config = "FILE.xml", the file of channels from CME'
        )
    try:
        root, _ = read_tree(str(path), "file of channels")
        channels = {each.get("id") or "": each for each in _within(root, "channel")}
        if not channels:
            raise root.error("it has no <channel>, so it is not CME's file of channels")
        if str(number) in channels:
            return _lines(channels[str(number)])
    except SchemaError as error:
        raise options.error("config", str(error)) from None
    some = ", ".join(list(channels)[:20]) + (f" and {len(channels) - 20} more" if len(channels) > 20 else "")
    raise options.error("channel", f"{path} has no channel {number}; it has {some}")


def _lines(channel: Element) -> dict[str, list[Line]]:
    lines: dict[str, list[Line]] = {feed: [] for feed in protocol.FEEDS}
    connections = [each for group in _within(channel, "connections") for each in _within(group, "connection")]
    for connection in sorted(connections, key=lambda each: _text(each, "feed")):
        kind = next((each.get("feed-type") or "" for each in _within(connection, "type")), "").upper()
        if kind in _FEEDS:
            try:
                lines[_FEEDS[kind]].append(address(f"{_text(connection, 'ip')}:{_text(connection, 'port')}"))
            except ValueError as error:
                raise connection.error(str(error)) from None
    return lines


def _within(parent: Element, tag: str) -> list[Element]:
    return [child for child in parent.children if child.tag.lower() == tag]


def _text(parent: Element, tag: str) -> str:
    return next((child.text.strip().upper() for child in _within(parent, tag)), "")

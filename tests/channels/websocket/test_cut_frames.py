"""WebSocket frames that arrive in pieces."""

import pytest

from omm.channels.websocket.frames import ServerFrames


@pytest.mark.parametrize("size", [1, 7, 10_000])
def test_frames_are_read_however_they_are_cut(size):
    head = "GET /WebSocket HTTP/1.1\r\nUpgrade: websocket\r\nConnection: Upgrade\r\nSec-WebSocket-Version: 13\r\n"
    head += f"Sec-WebSocket-Key: {'A' * 22}==\r\nSec-WebSocket-Protocol: tr_json2\r\n\r\n"
    pieces = (0x01, b'[{"ID":1},{"Type"'), (0x89, b""), (0x80, b':"Ping"}, {"ID":2}]'), (0x82, b'{"ID":3}')
    data = head.encode() + b"".join(
        bytes([first, 0x80 | len(text), 0, 0, 0, 0]) + text for first, text in pieces
    )
    frames, messages = ServerFrames(lambda _: None, 1000), []
    for at in range(0, len(data), size):
        frames.receive(data[at : at + size], 0, messages)
    assert messages == [b'{"ID":1}', b'{"ID":2}', b'{"ID":3}']
    assert frames.output(0).endswith(b'[{"Type":"Pong"}]')

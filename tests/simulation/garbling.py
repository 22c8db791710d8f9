"""Damage to a packet's framing, of the sort that its handler can detect."""


def garbled(venue, payload, chance):
    roll = chance.random()
    if roll < 0.2:
        size = chance.randrange(len(payload))
        # A CME packet has no length or count, so one that is cut between messages is well formed.
        return payload[: size + (venue == "cme" and size in _message_starts(payload))]
    if roll < 0.3:
        return payload + chance.randbytes(chance.randint(1, 40))
    if roll < 0.4:
        return chance.randbytes(chance.randrange(100))
    at, changed = chance.choice(_framing_offsets(venue, payload)), bytearray(payload)
    changed[at] = chance.choice((changed[at] + 1, changed[at] - 1, 0, chance.randrange(256))) % 256
    return bytes(changed)


def _message_starts(cme_payload):
    at = 12
    while at < len(cme_payload):
        yield at
        at += int.from_bytes(cme_payload[at : at + 2], "little")


def _framing_offsets(venue, payload):
    """Where the lengths, counts, template ids and versions of a packet are."""

    def word(at):
        return int.from_bytes(payload[at : at + 2], "little")

    if venue == "smallx":
        offsets, at = [3, 9], 10
        while at < len(payload):
            offsets += range(at, at + 10)
            if word(at + 4) in (4, 5, 6, 7, 11, 15, 17):
                offsets += range(at + 10 + word(at + 2), at + 13 + word(at + 2))
            at += word(at)
        return offsets
    if venue == "cme":
        offsets = []
        for at in _message_starts(payload):
            offsets += range(at, at + 10)
            if word(at + 4) not in (12, 30):
                offsets += range(at + 10 + word(at + 2), at + 13 + word(at + 2))
        return offsets
    offsets, at = [16, 17, 18, 19], 20
    while at < len(payload):
        # A definition with another template or schema id is a well-formed message of a newer schema.
        offsets += (at, at + 1, at + 6, at + 7) if word(at + 2) == 18 else range(at, at + 8)
        grouped, at = word(at + 2) not in (10, 18), at + 8 + word(at)
        if grouped:
            offsets += range(at, at + 4)
            at += 4 + word(at) * word(at + 2)
    return offsets

"""What the venues' decoders share."""

from omm_sbe.codec import Key, MessageDecoder
from omm_sbe.schema import Block, Composite


def show(decoder: MessageDecoder, data: bytes, start: int = 0) -> tuple[dict[str, object], int]:
    """Return what `omm decode` shows of the message whose SBE header is at `start`, and where that message ends."""
    message, end = decoder.decode(data, start)
    return {"template": message.template_id, "name": message.name, "fields": message.fields}, end


def tags_of(block: Block | None) -> list[Key]:
    """Return the keys that read every field by its FIX tag. A date or the like has a key for each member."""
    keys: list[Key] = []
    for field in block.fields if block else ():
        if isinstance(field.type, Composite) and not field.type.is_decimal:
            members = (each for each in field.type.members if not isinstance(each.type, Composite))
            keys += [(field.id, member.name) for member in members]
        else:
            keys.append(field.id)
    return keys

"""Decode whatever fields an item has, by the dictionary that the source provides.

Usage: python examples/dictionary_decoding.py [SOURCE [ITEM]]
"""

import sys

import omm


def describe(value: object) -> str:
    if value is None:
        return "(blank)"
    if isinstance(value, omm.EnumValue):
        return f"{value} ({value.number}: {value.meaning})"
    return str(value)


def main(source: str = "sim:trfx", item: str = "EUR=") -> None:
    def on_event(event: omm.Event) -> None:
        message = event.message
        print(type(message).__name__, message.name, getattr(message, "state", ""))
        for fid, value in message.fields.by_id().items():
            field = consumer.dictionary.get(fid)
            acronym, kind = (field.acronym, field.type) if field else ("?", omm.DataType.UNKNOWN)
            print(f"  {fid:>6} {acronym:<12} {kind:<12} {describe(value)}")

    with omm.Consumer(source) as consumer:
        print(f"Dictionary {consumer.dictionary.version}, with {len(consumer.dictionary)} fields")
        consumer.register_client(omm.Request(item), on_event)
        consumer.run(seconds=2)


if __name__ == "__main__":
    main(*sys.argv[1:])

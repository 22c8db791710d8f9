"""Print every instrument's definition, from one snapshot of the reference data.

Usage: python examples/reference_data.py [SOURCE]
"""

import sys

import omm


def main(source: str = "sim:smallx") -> None:
    def on_event(event: omm.Event) -> None:
        message = event.message
        print(type(message).__name__, message.state)
        for entry in message.payload or ():
            print(f"Security {entry.key}")
            for acronym, value in entry.value.to_dict().items():
                print(f"  {acronym:<12} {value}")
        if message.state.closed or (isinstance(message, omm.Refresh) and message.complete):
            consumer.close()  # This ends `run`.

    with omm.Consumer(source) as consumer:
        request = omm.Request("*", domain=omm.Domain.REFERENCE_DATA, streaming=False)
        consumer.register_client(request, on_event)
        consumer.run(seconds=2)


if __name__ == "__main__":
    main(*sys.argv[1:])

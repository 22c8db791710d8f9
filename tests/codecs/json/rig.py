"""What the mock server says, and a way to watch what a consumer makes of it."""

import omm
from tests.channels.websocket.rig import OK

LEVEL = {"ORDER_SIDE": "BID", "ORDER_PRC": 5, "ORDER_SIZE": 1}


def watch(consumer, domain="MarketPrice", **request):
    """The image of X, and the messages that made it."""
    image, messages = omm.image_for(domain), []

    def take(event):
        image.apply(event.message)
        messages.append(event.message)

    consumer.register_client(omm.Request("X", domain=domain, **request), take)
    return image, messages


def book(*levels, **summary):
    entries = [{"Action": "Add", "Key": str(key), "Fields": each} for key, each in enumerate(levels)]
    return {
        "Type": "Refresh",
        "Map": {"KeyType": "AsciiString", "Summary": {"Fields": summary}, "Entries": entries},
    }


def refresh(**fields):
    return {"Type": "Refresh", "State": OK, "Fields": fields}

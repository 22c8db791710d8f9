"""One provider behind each kind of source, and a book whose every true state can be recognised."""

import contextlib

import pytest

import omm
from tests.support.brokers import broker  # noqa: F401

KINDS = "provider", "rssl", "ws", "nats", "gateway"


@pytest.fixture(params=KINDS)
def source_of(request):
    """Gives the source by which to reach a provider."""

    def serve(provider):
        kind = request.param
        if kind == "provider":
            return provider
        if kind == "nats":
            url = request.getfixturevalue("broker").fresh_url()
            stack.enter_context(omm.Server(provider, nats=url))
            return url
        if kind == "gateway":
            provider, kind = (
                f"rssl://{stack.enter_context(omm.Server(provider, rssl=0)).rssl_address}",
                "rssl",
            )
        server = stack.enter_context(omm.Server(provider, **{kind: 0}))
        return f"{kind}://{getattr(server, f'{kind}_address')}"

    with contextlib.ExitStack() as stack:
        yield serve


def level(price):
    return {"ORDER_SIDE": "BID", "ORDER_PRC": price, "ORDER_SIZE": 1}


class Ladder:
    """The item X. Its book always has one level, and each step replaces that, so a lost update leaves two."""

    def __init__(self, **hooks):
        self.provider, self.price = omm.Provider(**hooks), 0
        self.service = self.provider.add_service("FEED")
        self.renew()

    def renew(self):
        self.price += 1
        self.item = self.service.publish("X", {str(self.price): level(self.price)}, domain="MarketByPrice")

    def step(self):
        self.price += 1
        self.item.update({str(self.price): level(self.price), str(self.price - 1): None})


class Follower:
    """A client of the ladder. `before` is called with each message, and if it raises, the message is not applied."""

    request = omm.Request("X", domain="MarketByPrice")

    def __init__(self, before=lambda message: None):
        self.before, self.messages = before, []

    def process_event(self, event):
        self.before(event.message)
        self.messages.append(event.message)

    @property
    def shown(self):
        """After each message, the prices if the book is Ok, or else None."""
        builder, shown = omm.BookBuilder("X"), []
        for message in self.messages:
            builder.apply(message)
            shown.append([each.price for each in builder.book.bids] if builder.book.state.ok else None)
        return shown

    def has(self, ladder):
        return self.shown[-1:] == [[ladder.price]]

    @property
    def was_always_true(self):
        return all(len(prices) == 1 for prices in self.shown if prices is not None)


def follow_ladder(consumer, before=lambda message: None):
    follower = Follower(before)
    follower.handle = consumer.register_client(follower.request, follower)
    return follower

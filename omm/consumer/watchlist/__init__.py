"""Subscriptions, the item streams that they share, and the routing of a provider's messages to them."""

from omm.consumer.watchlist.notifier import Notifier
from omm.consumer.watchlist.provider import InstalledDictionaries, ProviderState, StreamIds, Uplink
from omm.consumer.watchlist.stream import Stream
from omm.consumer.watchlist.subscription import (
    Callback,
    Changes,
    Event,
    Handle,
    Subscription,
    SubscriptionState,
)
from omm.consumer.watchlist.symbol_lists import UNLISTED, ListFollower
from omm.consumer.watchlist.validation import Validator
from omm.consumer.watchlist.watchlist import Watchlist

"""The source's side: services, their items, and the sessions that request them.

An adapter puts `Item`s in the `Catalog`s of a `Registry`. Each consumer has a `ProviderSession` on the registry,
and each of its requests is a `Stream`. The package `published` builds `omm.Provider` on those.
"""

from omm.provider.adapter import Adapter, Decoding, Feed, Options, Shortfall, integer, number
from omm.provider.catalog import Catalog
from omm.provider.dictionaries import STANDARD, DictionaryHalf, Served, merge_sources
from omm.provider.hooks import Rules, log_failure, may_be_token
from omm.provider.item import Item, parts_of
from omm.provider.published.item import PublishedItem
from omm.provider.published.provider import Provider
from omm.provider.published.service import PublishedService
from omm.provider.registry import Registry
from omm.provider.session import ProviderSession
from omm.provider.stream import Stream

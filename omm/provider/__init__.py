"""The source's side: services, their items, and the sessions that request them."""

from omm.provider.adapter import Adapter, Decoding, Feed, Options, Shortfall, integer, number
from omm.provider.asking import may_be_token
from omm.provider.catalog import Catalog
from omm.provider.hub import STANDARD, DictionaryHalf, Hub, Served
from omm.provider.item import Item, parts_of
from omm.provider.joining import content, joined
from omm.provider.public import Provider
from omm.provider.published import PublishedItem, PublishedService
from omm.provider.runtime import Runtime
from omm.provider.session import ProviderSession, Rules, log_failure
from omm.provider.stream import Stream

Registry = Hub
merge_sources = joined

__all__ = [
    "STANDARD",
    "Adapter",
    "Catalog",
    "Decoding",
    "DictionaryHalf",
    "Feed",
    "Hub",
    "Item",
    "Options",
    "Provider",
    "ProviderSession",
    "PublishedItem",
    "PublishedService",
    "Registry",
    "Rules",
    "Runtime",
    "Served",
    "Shortfall",
    "Stream",
    "content",
    "integer",
    "joined",
    "log_failure",
    "may_be_token",
    "merge_sources",
    "number",
    "parts_of",
]

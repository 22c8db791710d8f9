"""An RFA-style OMM consumer framework. The names below are its whole public API."""

import importlib as _importlib
import typing as _typing

from omm import _kernels  # This fails at once if OMM_COMPILE requires kernels that are not current.
from omm import frames as frames
from omm.consumer import Consumer, Event, Handle
from omm.dictionary import Dictionary, FieldDef
from omm.domains import (
    Book,
    BookBuilder,
    Chain,
    CurvePoint,
    Image,
    Level,
    Link,
    Login,
    MarketByOrder,
    MarketByPrice,
    MarketMaker,
    MarketPrice,
    MirroringMode,
    Order,
    Quote,
    ReferenceData,
    ServerInfo,
    Service,
    SetDefinitions,
    SymbolList,
    UserType,
    YieldCurve,
    image_for,
    register_domain,
)
from omm.errors import DictionaryError, LoginError, OmmError, SourceError, UsageError
from omm.model import (
    Ack,
    Array,
    Close,
    Domain,
    ElementList,
    FieldList,
    FilterAction,
    FilterEntry,
    FilterList,
    Generic,
    Map,
    MapAction,
    MapEntry,
    Message,
    NakCode,
    Post,
    Refresh,
    Request,
    Series,
    Status,
    Update,
    UpdateType,
    Vector,
    VectorAction,
    VectorEntry,
)
from omm.primitives import (
    DataState,
    DataType,
    DateTime,
    EnumValue,
    PartialDate,
    Qos,
    Rate,
    Rmtes,
    State,
    StateCode,
    StreamState,
    Time,
    Timeliness,
)
from omm.provider import Provider, PublishedItem, PublishedService

# Loaded at first use: with asyncio and the servers, every program would take longer to start.
_LAZY = {
    "AsyncConsumer": "omm.consumer.asynchronous",
    "Limits": "omm.server",
    "Server": "omm.server",
}

if _typing.TYPE_CHECKING:
    from omm.consumer.asynchronous import AsyncConsumer
    from omm.server import Limits, Server
else:

    def __getattr__(name: str) -> object:
        if name not in _LAZY:
            raise AttributeError(f"module 'omm' has no attribute {name!r}")
        return globals().setdefault(name, getattr(_importlib.import_module(_LAZY[name]), name))

    def __dir__() -> list[str]:
        return sorted({*globals(), *_LAZY})


__all__ = [
    "Ack",
    "Array",
    "AsyncConsumer",
    "Book",
    "BookBuilder",
    "Chain",
    "Close",
    "Consumer",
    "CurvePoint",
    "DataState",
    "DataType",
    "DateTime",
    "Dictionary",
    "DictionaryError",
    "Domain",
    "ElementList",
    "EnumValue",
    "Event",
    "FieldDef",
    "FieldList",
    "FilterAction",
    "FilterEntry",
    "FilterList",
    "Generic",
    "Handle",
    "Image",
    "Level",
    "Limits",
    "Link",
    "Login",
    "LoginError",
    "Map",
    "MapAction",
    "MapEntry",
    "MarketByOrder",
    "MarketByPrice",
    "MarketMaker",
    "MarketPrice",
    "Message",
    "MirroringMode",
    "NakCode",
    "OmmError",
    "Order",
    "PartialDate",
    "Post",
    "Provider",
    "PublishedItem",
    "PublishedService",
    "Qos",
    "Quote",
    "Rate",
    "ReferenceData",
    "Refresh",
    "Request",
    "Rmtes",
    "Series",
    "Server",
    "ServerInfo",
    "Service",
    "SetDefinitions",
    "SourceError",
    "State",
    "StateCode",
    "Status",
    "StreamState",
    "SymbolList",
    "Time",
    "Timeliness",
    "Update",
    "UpdateType",
    "UsageError",
    "UserType",
    "Vector",
    "VectorAction",
    "VectorEntry",
    "YieldCurve",
    "image_for",
    "register_domain",
]

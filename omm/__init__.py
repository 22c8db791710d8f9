"""An RFA-style OMM consumer framework. The names below are its whole public API."""

from omm.consumer.asynchronous import AsyncConsumer
from omm.consumer.blocking import Consumer
from omm.consumer.events import Event, Handle
from omm.dictionary import Dictionary, FieldDef
from omm.domains.directory import Service
from omm.domains.market_by_price import Book, BookBuilder, Level
from omm.errors import DictionaryError, LoginError, OmmError, SourceError, UsageError
from omm.model.containers import (
    Array,
    ElementList,
    FilterAction,
    FilterEntry,
    FilterList,
    Map,
    MapAction,
    MapEntry,
    Series,
    Vector,
    VectorAction,
    VectorEntry,
)
from omm.model.fields import FieldList
from omm.model.messages import (
    Ack,
    Close,
    Domain,
    Generic,
    Message,
    NakCode,
    Post,
    Refresh,
    Request,
    Status,
    Update,
    UpdateType,
)
from omm.model.primitives import DataType, DateTime, EnumValue, PartialDate, Qos, Rate, Time, Timeliness
from omm.model.rmtes import Rmtes
from omm.model.state import DataState, State, StateCode, StreamState

__all__ = [
    "Ack",
    "Array",
    "AsyncConsumer",
    "Book",
    "BookBuilder",
    "Close",
    "Consumer",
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
    "Level",
    "LoginError",
    "Map",
    "MapAction",
    "MapEntry",
    "Message",
    "NakCode",
    "OmmError",
    "PartialDate",
    "Post",
    "Qos",
    "Rate",
    "Refresh",
    "Request",
    "Rmtes",
    "Series",
    "Service",
    "SourceError",
    "State",
    "StateCode",
    "Status",
    "StreamState",
    "Time",
    "Timeliness",
    "Update",
    "UpdateType",
    "UsageError",
    "Vector",
    "VectorAction",
    "VectorEntry",
]

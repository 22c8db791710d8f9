"""The OMM model: messages, containers, and what is done with payloads."""

from omm.model import batch
from omm.model.cache import Cache, CacheChange, ripple_depths, ripple_moves, ripples
from omm.model.containers import (
    HIDDEN,
    SECRETS,
    ElementList,
    Entry,
    FilterAction,
    FilterEntry,
    FilterList,
    Map,
    MapAction,
    MapEntry,
    Series,
    Table,
    Vector,
    VectorAction,
    VectorEntry,
    place_of,
    shift,
    summary_of,
    with_values,
)
from omm.model.domain import CUSTOM_NAMES, Domain, domain_name, to_domain
from omm.model.fields import UNCHANGED, FieldKey, FieldList, Style, convert, no_such_field
from omm.model.lazy import EncodedEntries, LazyEntries
from omm.model.messages import (
    MESSAGE_CLASSES,
    Ack,
    Close,
    Generic,
    Message,
    NakCode,
    Post,
    Refresh,
    Request,
    Status,
    Update,
    UpdateType,
    check_message,
    ends_stream,
    replaced,
    state_of,
)
from omm.model.translation import Translation, Undefined, misreading, undefined
from omm.model.values import Array, Container, MapKey, Payload, Value, check_payload, printable, type_of
from omm.model.views import View, dictionary_of, narrowed, rebound, says_nothing, with_sources

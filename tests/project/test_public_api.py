"""The public API, written out. A change to it is a change to a line here, and to docs/reference/api.md."""

import enum
import functools
import inspect
import re
import subprocess
import sys

import omm

# A class has its constructor, less the keywords of `Message`, and then its methods and properties.
# An indented line continues the one above.
API = """
Ack(*, ack_id=0, nak_code=None, text='', seq_num=None, private=False, qualified=False)
Array(items=(), item_type=None, item_length=0)
AsyncConsumer(source, **options)
AsyncConsumer.books(*items, service=None, depth=None, seconds=None) async
AsyncConsumer.chain(name, *, service=None, timeout=None) async
AsyncConsumer.close() async
AsyncConsumer.dictionaries
AsyncConsumer.dictionary
AsyncConsumer.dispatch(timeout=0.0) async
AsyncConsumer.finished
AsyncConsumer.live
AsyncConsumer.login
AsyncConsumer.open() async
AsyncConsumer.pause_all()
AsyncConsumer.progress()
AsyncConsumer.register_batch(request, names, client, closure=None)
AsyncConsumer.register_client(request, client, closure=None)
AsyncConsumer.reissue_client(handle, *, pause=None, refresh=None, view=Ellipsis, priority=None, filter=None)
AsyncConsumer.renew_token(token)
AsyncConsumer.resume_all()
AsyncConsumer.run(seconds=None) async
AsyncConsumer.services
AsyncConsumer.set_definitions
AsyncConsumer.set_mirroring(service, mode)
AsyncConsumer.set_standby(standby)
AsyncConsumer.snapshot(names, *, timeout=None, **request) async
AsyncConsumer.stats()
AsyncConsumer.submit(handle, message)
AsyncConsumer.unregister_client(handle)
Book(item, state, bids=(), asks=(), service=None)
Book.best_ask
Book.best_bid
BookBuilder(item='', *, depth=None)
BookBuilder.apply(message)
Chain(names, state, records)
Close(*, stream_ids=(), ack=False)
Consumer(source, **options)
Consumer.books(*items, service=None, depth=None, seconds=None)
Consumer.chain(name, *, service=None, timeout=None)
Consumer.close()
Consumer.dictionaries
Consumer.dictionary
Consumer.dispatch(timeout=0.0)
Consumer.finished
Consumer.live
Consumer.login
Consumer.pause_all()
Consumer.progress()
Consumer.register_batch(request, names, client, closure=None)
Consumer.register_client(request, client, closure=None)
Consumer.reissue_client(handle, *, pause=None, refresh=None, view=Ellipsis, priority=None, filter=None)
Consumer.renew_token(token)
Consumer.resume_all()
Consumer.run(seconds=None)
Consumer.services
Consumer.set_definitions
Consumer.set_mirroring(service, mode)
Consumer.set_standby(standby)
Consumer.snapshot(names, *, timeout=None, **request)
Consumer.stats()
Consumer.submit(handle, message)
Consumer.unregister_client(handle)
CurvePoint(tenor, fields)
DataState NO_CHANGE=0 OK=1 SUSPECT=2
DataType UNKNOWN=0 INT=3 UINT=4 FLOAT=5 DOUBLE=6 REAL=8 DATE=9 TIME=10 DATE_TIME=11 QOS=12 STATE=13 ENUM=14
    ARRAY=15 BUFFER=16 ASCII_STRING=17 UTF8_STRING=18 RMTES_STRING=19 NO_DATA=128 OPAQUE=130 XML=131
    FIELD_LIST=132 ELEMENT_LIST=133 ANSI_PAGE=134 FILTER_LIST=135 VECTOR=136 MAP=137 SERIES=138 MSG=141
    JSON=142
DateTime(date, time)
DateTime.isoformat()
Dictionary
Dictionary.builtin()
Dictionary.enum(key, number)
Dictionary.enum_tags
Dictionary.enum_version
Dictionary.enums(key)
Dictionary.field_tags
Dictionary.get(key)
Dictionary.id
Dictionary.load(*paths)
Dictionary.version
DictionaryError is OmmError
Domain LOGIN=1 SOURCE=4 DICTIONARY=5 MARKET_PRICE=6 MARKET_BY_ORDER=7 MARKET_BY_PRICE=8 MARKET_MAKER=9
    SYMBOL_LIST=10 SERVICE_PROVIDER_STATUS=11 HISTORY=12 HEADLINE=13 STORY=14 REPLAY_HEADLINE=15 REPLAY_STORY=16
    TRANSACTION=17 YIELD_CURVE=22 CONTRIBUTION=27 PROVIDER_ADMIN=29 ANALYTICS=30 REFERENCE=31 NEWS_TEXT_ANALYTICS=33
    ECONOMIC_INDICATOR=34 POLL=35 FORECAST=36 MARKET_BY_TIME=37 SYSTEM=127 REFERENCE_DATA=147
ElementList(values=None, types=None, number=None)
ElementList.to_dict(*, floats=False)
ElementList.type_of(name)
EnumValue(number, display=None, meaning='')
Event(handle, closure, message)
FieldDef(fid, acronym, long_name, type, ripple_to=None, rwf_length=0, marketfeed_type='NONE', length=0,
    enum_length=0)
FieldList(values=None, dictionary=None, number=None)
FieldList.by_id()
FieldList.get(key, default=None)
FieldList.items()
FieldList.to_dict(*, floats=False)
FieldList.values()
FilterAction UPDATE=1 SET=2 CLEAR=3
FilterEntry(action, id, value=None, permission_data=None)
FilterList(entries=..., total_count_hint=None)
FilterList.to_dict(*, floats=False)
Generic(*, complete=True, part_number=None, seq_num=None, secondary_seq_num=None, permission_data=None)
Handle
Handle.active
Handle.request
Image(name='')
Image.apply(message)
Image.entries
Image.fields
Image.payload
Image.state
Image.cache_changed(payload, cleared)
Level(price, size)
Limits(*, clients=500, streams=1000000, batch=10000, posts=10000, request_bytes=16777216, login_size=16384,
    message_size=1048576, backlog=8388608, handshake_timeout=10.0, login_timeout=10.0, stall_timeout=60.0,
    capture_wait=5.0)
Link(up=True, type=1, code=0, text='')
Login(attributes=..., single_open=True, allow_suspect_data=True, supports_batch=0, supports_views=False,
    supports_pause=False, supports_posts=False, supports_standby=False, renew_at=None, servers=(),
    standby_servers=0)
LoginError is OmmError
Map(entries=..., summary=None, key_type=..., total_count_hint=None, key_field_id=None)
Map.to_dict(*, floats=False)
MapAction UPDATE=1 ADD=2 DELETE=3
MapEntry(action, key, value=None, permission_data=None)
MarketByOrder(name='')
MarketByOrder.asks
MarketByOrder.bids
MarketByOrder.cache_changed(payload, cleared)
MarketByOrder.state
MarketByPrice(name='')
MarketByPrice.apply(message)
MarketByPrice.book
MarketByPrice.state
MarketMaker(name='')
MarketMaker.quotes
MarketPrice(name='')
MarketPrice.last
MarketPrice.quote
Message(name=None, *, domain=Domain.MARKET_PRICE, service=None, service_id=None, name_type=None, filter=None,
    identifier=None, attributes=None, stream_id=0, payload=None, extended_header=None)
Message.fields
MirroringMode ACTIVE_NO_STANDBY=0 ACTIVE_WITH_STANDBY=1 STANDBY=2
NakCode NONE=0 ACCESS_DENIED=1 DENIED_BY_SRC=2 SOURCE_DOWN=3 SOURCE_UNKNOWN=4 NO_RESOURCES=5 NO_RESPONSE=6
    GATEWAY_DOWN=7 SYMBOL_UNKNOWN=10 NOT_OPEN=11 INVALID_CONTENT=12
OmmError is Exception
Order(id, price, size, fields)
PartialDate(year=None, month=None, day=None)
PartialDate.isoformat()
Post(*, post_id=None, ack=False, complete=True, part_number=None, seq_num=None, permission_data=None,
    post_user=None, post_user_rights=None)
Provider(*, dictionary=None, login_attributes=None, on_login=None, on_request=None, on_post=None,
    on_generic=None, on_message=None, on_close=None, clock=<built-in function monotonic>)
Provider.add_service(name, domains=(Domain.MARKET_PRICE, Domain.MARKET_BY_ORDER, Domain.MARKET_BY_PRICE,
    Domain.MARKET_MAKER, Domain.SYMBOL_LIST, Domain.YIELD_CURVE), **attributes)
Provider.close()
Provider.every(seconds, action)
Provider.log_out(state=State(stream=StreamState.CLOSED, data=DataState.SUSPECT, code=StateCode.NOT_ENTITLED,
    text='Logged out by the provider'), user=None)
Provider.requests
Provider.set_dictionary(dictionary, *names)
PublishedItem(service, domain, name)
PublishedItem.redirect(name, service=None)
PublishedItem.send(message)
PublishedItem.set_state(state)
PublishedItem.update(payload, **members)
PublishedItem.watched
PublishedService(runtime, catalog)
PublishedService.broadcast(data, type=4)
PublishedService.change(**attributes)
PublishedService.delete()
PublishedService.merge_group(group, into)
PublishedService.publish(name, payload=None, *, domain=Domain.MARKET_PRICE,
    state=State(stream=StreamState.OPEN, data=DataState.OK, code=StateCode.NONE, text=''), group=b'',
    part_size=500)
PublishedService.set_state(state, group=None)
PublishedService.set_up(up, text='')
Qos(timeliness=Timeliness.REALTIME, rate=Rate.TICK_BY_TICK, dynamic=False, time_info=0, rate_info=0)
Quote(bid, ask, bid_size, ask_size)
Rate UNSPECIFIED=0 TICK_BY_TICK=1 JIT_CONFLATED=2 TIME_CONFLATED=3
ReferenceData(name='')
Refresh(*, state=State(stream=StreamState.OPEN, data=DataState.OK, code=StateCode.NONE, text=''),
    solicited=True, complete=True, clear_cache=True, do_not_cache=False, part_number=None, seq_num=None,
    qos=None, group_id=b'', private=False, qualified=False, permission_data=None, post_user=None)
Request(*, streaming=True, pause=False, refresh=True, qos=None, worst_qos=None, view=None, priority=None,
    private=False, data_streams=False, batch=(), stream_ids=(), keep_view=False, key_in_updates=False,
    conflation_in_updates=False, qualified=False)
Rmtes(raw=b'')
Rmtes.apply(update)
Series(entries=..., summary=None, total_count_hint=None)
Series.to_dict(*, floats=False)
Server(*sources, rssl=None, ws=None, nats=None, metrics=None, origins=(), users=None, allow_anyone=False,
    allow_cleartext=False, certificate=None, key=None, compression='none', limits=None, **options)
Server.close()
Server.metrics_address
Server.rssl_address
Server.wait(seconds=None)
Server.ws_address
Server.stats()
Server.stop()
ServerInfo(host, port, load_factor=65535, standby=True)
Service(name, id, up=True, accepting_requests=True, capabilities=(), vendor='', item_list=None,
    dictionaries_provided=(), dictionaries_used=(), qos=(Qos(timeliness=Timeliness.REALTIME,
    rate=Rate.TICK_BY_TICK, dynamic=False, time_info=0, rate_info=0),), is_source=False,
    supports_qos_range=False, out_of_band_snapshots=True, accepting_consumer_status=True, open_limit=None,
    open_window=None, load_factor=None, links=..., multicast=None)
SetDefinitions(sets, version='')
SourceError is OmmError
State(stream=StreamState.OPEN, data=DataState.OK, code=StateCode.NONE, text='')
State.closed
State.ok
StateCode NONE=0 NOT_FOUND=1 TIMEOUT=2 NOT_ENTITLED=3 INVALID_ARGUMENT=4 USAGE_ERROR=5 PREEMPTED=6
    JIT_CONFLATION_STARTED=7 REALTIME_RESUMED=8 FAILOVER_STARTED=9 FAILOVER_COMPLETED=10 GAP_DETECTED=11
    NO_RESOURCES=12 TOO_MANY_ITEMS=13 ALREADY_OPEN=14 SOURCE_UNKNOWN=15 NOT_OPEN=16 NON_UPDATING_ITEM=19
    UNSUPPORTED_VIEW_TYPE=20 INVALID_VIEW=21 FULL_VIEW_PROVIDED=22 UNABLE_TO_REQUEST_AS_BATCH=23
    NO_BATCH_VIEW_SUPPORT_IN_REQ=26 EXCEEDED_MAX_MOUNTS_PER_USER=27 ERROR=28 DACS_DOWN=29
    USER_UNKNOWN_TO_PERM_SYS=30 MAX_LOGINS_REACHED=31 USER_ACCESS_TO_APP_DENIED=32 GAP_FILL=34
    APP_AUTHORIZATION_FAILED=35
Status(*, state=None, clear_cache=False, group_id=None, private=False, qualified=False, permission_data=None,
    post_user=None)
StreamState UNSPECIFIED=0 OPEN=1 NON_STREAMING=2 CLOSED_RECOVER=3 CLOSED=4 REDIRECTED=5
SymbolList(name='')
SymbolList.names
Time(hour, minute=None, second=None, millisecond=None, microsecond=None, nanosecond=None)
Time.from_nanoseconds(nanoseconds)
Time.from_time(time)
Time.isoformat()
Time.to_time()
Timeliness UNSPECIFIED=0 REALTIME=1 DELAYED_UNKNOWN=2 DELAYED=3
Update(*, update_type=UpdateType.UNSPECIFIED, seq_num=None, conflation_count=None, do_not_cache=False,
    do_not_conflate=False, do_not_ripple=False, discardable=False, conflation_time=0, permission_data=None,
    post_user=None)
UpdateType UNSPECIFIED=0 QUOTE=1 TRADE=2 NEWS_ALERT=3 VOLUME_ALERT=4 ORDER_INDICATION=5 CLOSING_RUN=6
    CORRECTION=7 MARKET_DIGEST=8 QUOTES_TRADE=9 MULTIPLE=10 VERIFY=11
UsageError is OmmError, ValueError
UserType NAME=1 EMAIL_ADDRESS=2 TOKEN=3 COOKIE=4 AUTHN_TOKEN=5
Vector(entries=..., summary=None, sortable=False, total_count_hint=None)
Vector.to_dict(*, floats=False)
VectorAction UPDATE=1 SET=2 CLEAR=3 INSERT=4 DELETE=5
VectorEntry(action, index, value=None, permission_data=None)
YieldCurve(name='')
YieldCurve.points(field=30200)
frames.levels(source, *items, depth=5, service=None, seconds=None, floats=False, arrow=False, **options)
frames.quotes(source, *items, service=None, seconds=None, floats=False, arrow=False, **options)
frames.reference(source, *items, service=None, floats=False, arrow=False, **options)
frames.snapshot(source, *items, fields=None, service=None, floats=False, arrow=False, **options)
frames.trades(source, *items, service=None, seconds=None, floats=False, arrow=False, **options)
image_for(domain, name='')
register_domain(number, name, image=<class 'omm.domains.image.Image'>)
"""
UNDOCUMENTED = {"to_plain", "number"}


def parameters(function, without=()):
    kept = [
        each.replace(annotation=each.empty)
        for name, each in inspect.signature(function).parameters.items()
        if name not in ("self", *without)
    ]
    return str(inspect.Signature(kept)).replace("NOTHING", "...")


def constructor(kind):
    if issubclass(kind, enum.Enum):
        return " " + " ".join(f"{member.name}={member.value}" for member in kind)
    if kind in (omm.Handle, omm.Dictionary):  # Users do not call these.
        return ""
    if issubclass(kind, Exception):
        return f" is {', '.join(base.__name__ for base in kind.__bases__)}"
    if omm.Message in kind.__bases__:
        return parameters(kind, inspect.signature(omm.Message).parameters)
    return parameters(kind)


def members(kind):
    """Those that it does not have from the standard library or from another public class."""
    for name in dir(kind):
        owner = next((each for each in kind.__mro__ if name in vars(each)), object)
        ours = owner.__module__.startswith("omm.") and (owner is kind or owner.__name__ not in omm.__all__)
        if name.startswith("_") or name in UNDOCUMENTED or not ours or issubclass(kind, enum.Enum):
            continue
        member = getattr(kind, name)
        if "not part of the API" in " ".join((inspect.getdoc(member) or "").split()):
            continue
        if isinstance(member, property | functools.cached_property):
            yield name
        elif inspect.isroutine(member):
            is_async = inspect.iscoroutinefunction(member) or inspect.isasyncgenfunction(member)
            yield name + parameters(member) + " async" * is_async


def described():
    yield from (f"frames.{name}{parameters(getattr(omm.frames, name))}" for name in omm.frames.__all__)
    for name in omm.__all__:
        kind = getattr(omm, name)
        yield name + constructor(kind) if inspect.isclass(kind) else name + parameters(kind)
        yield from (f"{name}.{member}" for member in (members(kind) if inspect.isclass(kind) else ()))


def test_the_names_and_signatures_are_the_pinned_ones():
    assert set(described()) == set(re.sub(r"\n +", " ", API).strip().splitlines())


def test_the_package_offers_nothing_but_its_public_names_and_submodules():
    offered = [
        name for name, value in inspect.getmembers(omm) if name[0] != "_" and not inspect.ismodule(value)
    ]
    assert sorted(offered) == sorted(omm.__all__)


def test_a_program_loads_asyncio_and_the_servers_only_if_it_uses_them():
    program = """
import omm, sys
assert not {"asyncio", "omm.server"} & sys.modules.keys() and not hasattr(omm, "Servant")
from omm import *
print(Server.__name__, AsyncConsumer.__name__)
"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "Server AsyncConsumer\n"

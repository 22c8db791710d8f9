"""An RFA program's usual steps."""

from omm.compat import rfa
from tests.support.waiting import until

Kind, Flag, Types = rfa.OMMMsg.MsgType, rfa.OMMMsg.Indication, rfa.OMMTypes
PATIENCE = 20


class Recorder(rfa.Client):
    def __init__(self):
        self.events = []

    def processEvent(self, event):
        self.events.append(event)

    @property
    def msgs(self):
        return [event.getMsg() for event in self.events if event.getType() == rfa.Event.OMM_ITEM_EVENT]

    @property
    def states(self):
        return [msg.getState() for msg in self.msgs if msg.has(rfa.OMMMsg.HAS_STATE)]

    @property
    def ok(self):
        return bool(self.states) and self.states[-1].getDataState() == rfa.OMMState.Data.OK

    @property
    def final(self):
        return any(msg.isFinal() for msg in self.msgs)

    def values(self, fid=22):
        lists = [msg.getPayload() for msg in self.msgs if msg.getDataType() == Types.FIELD_LIST]
        return [entry.getData().toString() for each in lists if (entry := each.find(fid))]


def message(name=None, model=rfa.RDMMsgTypes.MARKET_PRICE, flags=Flag.REFRESH, service=None, name_type=None):
    msg = rfa.OMMPool.create().acquireMsg()
    msg.setMsgType(Kind.REQUEST)
    msg.setMsgModelType(model)
    msg.setIndicationFlags(flags)
    msg.setAttribInfo(service, name, name_type)
    return msg


def with_elements(msg, elements, in_key=False):
    encoder = rfa.OMMPool.create().acquireEncoder()
    encoder.initialize(Types.MSG, 500)
    encoder.encodeMsgInit(msg, *(Types.ELEMENT_LIST, Types.NO_DATA)[:: 1 if in_key else -1])
    encoder.encodeElementListInit(rfa.OMMElementList.HAS_STANDARD_DATA, 0, 0)

    def type_of(value):
        return {str: Types.ASCII_STRING, int: Types.UINT, list: Types.ARRAY}[type(value)]

    def put(value):
        (encoder.encodeString if isinstance(value, str) else encoder.encodeUInt)(value)

    for name, value in elements.items():
        encoder.encodeElementEntryInit(name, type_of(value))
        if isinstance(value, list):
            encoder.encodeArrayInit(type_of(value[0]), 0)
            for item in value:
                encoder.encodeArrayEntryInit()
                put(item)
            encoder.encodeAggregateComplete()
        else:
            put(value)
    encoder.encodeAggregateComplete()
    return encoder.getEncodedObject()


def spec_of(msg):
    spec = rfa.OMMItemIntSpec()
    spec.setMsg(msg)
    return spec


def post(handle):
    outer, inner, encoder = rfa.OMMMsg(), rfa.OMMMsg(), rfa.OMMEncoder()
    outer.setMsgType(Kind.POST)
    outer.setIndicationFlags(Flag.POST_INIT | Flag.POST_COMPLETE | Flag.NEED_ACK)
    outer.setId(41)
    inner.setMsgType(Kind.UPDATE_RESP)
    encoder.encodeMsgInit(outer, Types.NO_DATA, Types.MSG)
    encoder.encodeMsgInit(inner, Types.NO_DATA, Types.FIELD_LIST)
    encoder.encodeFieldListInit(rfa.OMMFieldList.HAS_STANDARD_DATA, 0, 1, 0)
    encoder.encodeFieldEntryInit(22, Types.REAL)
    encoder.encodeReal(10982, rfa.OMMNumeric.EXPONENT_NEG4)
    encoder.encodeAggregateComplete()
    command = rfa.OMMHandleItemCmd()
    command.setMsg(encoder.getEncodedObject())
    command.setHandle(handle)
    return command


class Program:
    def __init__(self, completions=False, **connection):
        config = rfa.ConfigDb()
        config.addVariable("Sessions.S.connectionList", "C")
        for name, value in connection.items():
            config.addVariable(f"Connections.C.{name}", value)
        rfa.Context.initialize(config)
        self.session = rfa.Session.acquire("S")
        self.queue = rfa.EventQueue.create("main")
        self.consumer = self.session.createEventSource(rfa.EventSource.OMM_CONSUMER, "test", completions)

    def register(self, what, queue=..., closure=None, client=None):
        client = client or Recorder()
        what = message(what) if isinstance(what, str) else what
        spec = spec_of(what) if isinstance(what, rfa.OMMMsg) else what
        client.handle = self.consumer.registerClient(
            self.queue if queue is ... else queue, spec, client, closure
        )
        return client

    def login(self, name="desk", name_type=rfa.RDMUser.NameType.USER_NAME, queue=..., **attributes):
        msg = message(name, rfa.RDMMsgTypes.LOGIN, name_type=name_type)
        return self.register(with_elements(msg, attributes, in_key=True), queue)

    def until(self, done, queue=None):
        until(done, step=lambda: (queue or self.queue).dispatch(10))

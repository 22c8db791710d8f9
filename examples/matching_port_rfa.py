"""The Matching guide's consumer in RFA's spelling: token login, symbol list, reference data, books.

Usage: [RFA_TOKEN=...] python examples/matching_port_rfa.py [SOURCE]
matching_port.py is the same program in omm's own spelling.
"""

import os
import socket
import sys
import time
from pathlib import Path

from omm.compat import rfa
from omm_trfx import mdfd

RDM = Path(__file__).parents[1] / "etc" / "RDM"
REFERENCE_DATA = 147
Flag = rfa.OMMMsg.Indication


class Item:
    """The closure of a stream: the summary and the entries of its map, by field name."""

    def __init__(self, name, on_change):
        self.name, self.on_change = name, on_change
        self.summary, self.entries = {}, {}
        self.ok = self.complete = False
        self.text = ""


class MatchingConsumer(rfa.Client):
    def __init__(self):
        self.session = rfa.Session.acquire("myNS::Matching")
        self.queue = rfa.EventQueue.create("Matching")
        self.consumer = self.session.createEventSource(rfa.EventSource.OMM_CONSUMER, "Matching", False)
        self.pool = rfa.OMMPool.create()
        self.dictionary = rfa.FieldDictionary.create()
        rfa.FieldDictionary.readRDMFieldDictionary(self.dictionary, RDM / "RDMFieldDictionary")
        rfa.FieldDictionary.readEnumTypeDef(self.dictionary, RDM / "enumtype.def")
        self.symbols = None
        self.end = time.monotonic() + 30

    def login(self, token):
        msg = self.pool.acquireMsg()
        msg.setMsgType(rfa.OMMMsg.MsgType.REQUEST)
        msg.setMsgModelType(rfa.RDMMsgTypes.LOGIN)
        msg.setIndicationFlags(Flag.REFRESH)
        msg.setAttribInfo(None, token.removeprefix("RFA:"), rfa.RDMUser.NameType.USER_NAME)
        encoder = self.pool.acquireEncoder()
        encoder.initialize(rfa.OMMTypes.MSG, 500)
        encoder.encodeMsgInit(msg, rfa.OMMTypes.ELEMENT_LIST, rfa.OMMTypes.NO_DATA)
        encoder.encodeElementListInit(rfa.OMMElementList.HAS_STANDARD_DATA, 0, 0)
        encoder.encodeElementEntryInit(rfa.RDMUser.Attrib.ApplicationId, rfa.OMMTypes.ASCII_STRING)
        encoder.encodeString("174", rfa.OMMTypes.ASCII_STRING)
        encoder.encodeElementEntryInit(rfa.RDMUser.Attrib.Position, rfa.OMMTypes.ASCII_STRING)
        encoder.encodeString(socket.gethostname() + "/net", rfa.OMMTypes.ASCII_STRING)
        encoder.encodeAggregateComplete()
        spec = rfa.OMMItemIntSpec()
        spec.setMsg(encoder.getEncodedObject())
        self.consumer.registerClient(self.queue, spec, self, None)

    def request(self, model, service, name, on_change, flags=0):
        msg = self.pool.acquireMsg()
        msg.setMsgType(rfa.OMMMsg.MsgType.REQUEST)
        msg.setMsgModelType(model)
        msg.setIndicationFlags(Flag.REFRESH | flags)
        msg.setAttribInfo(service, name, rfa.RDMInstrument.NameType.RIC)
        spec = rfa.OMMItemIntSpec()
        spec.setMsg(msg)
        item = Item(name, on_change)
        self.consumer.registerClient(self.queue, spec, self, item)
        self.pool.releaseMsg(msg)
        return item

    def processEvent(self, event):
        if event.getType() != rfa.Event.OMM_ITEM_EVENT:
            return
        msg, item = event.getMsg(), event.getClosure()
        if msg.getMsgModelType() == rfa.RDMMsgTypes.LOGIN:
            self.on_login(msg)
            return
        if msg.has(rfa.OMMMsg.HAS_STATE):
            state = msg.getState()
            item.text = state.getText()
            if state.getDataState() != rfa.OMMState.Data.NO_CHANGE:
                item.ok = state.getDataState() == rfa.OMMState.Data.OK
        if msg.isSet(Flag.CLEAR_CACHE):
            item.summary, item.entries, item.complete = {}, {}, False
        if msg.getMsgType() == rfa.OMMMsg.MsgType.REFRESH_RESP:
            item.complete = msg.isSet(Flag.REFRESH_COMPLETE)
        if msg.getDataType() == rfa.OMMTypes.MAP:
            self.apply(item, msg.getPayload())
        if item.complete or msg.isFinal():
            item.on_change(item)

    def apply(self, item, payload):
        if payload.has(rfa.OMMMap.HAS_SUMMARY_DATA):
            item.summary.update(self.fields(payload.getSummaryData()))
        for entry in payload:
            key = entry.getKey().toString()
            if entry.getAction() != rfa.OMMMapEntry.Action.UPDATE:
                item.entries.pop(key, None)
            if entry.getAction() != rfa.OMMMapEntry.Action.DELETE:
                item.entries.setdefault(key, {}).update(self.fields(entry.getData()))

    def fields(self, data):
        values = {}
        for entry in data if data.getType() == rfa.OMMTypes.FIELD_LIST else ():
            definition = self.dictionary.getFidDef(entry.getFieldId())
            if definition is None:
                continue
            value = entry.getData(definition.getOMMType())
            if value.isBlank():
                values[definition.getName()] = None
            elif value.getType() == rfa.OMMTypes.ENUM:
                values[definition.getName()] = self.dictionary.expandedValueFor(
                    entry.getFieldId(), value.getValue()
                )
            elif value.getType() == rfa.OMMTypes.REAL:
                values[definition.getName()] = value.toBigDecimal()
            else:
                values[definition.getName()] = value.toString()
        return values

    def on_login(self, msg):
        if msg.isFinal():
            sys.exit(f"The login is closed: {msg.getState().getText()}")
        accepted = msg.has(rfa.OMMMsg.HAS_STATE) and msg.getState().getDataState() == rfa.OMMState.Data.OK
        if accepted and self.symbols is None:
            model = rfa.RDMMsgTypes.SYMBOL_LIST
            self.symbols = self.request(
                model, "TRFX_MDFD_Symbols", "FX_SPOT", self.on_symbols, Flag.NONSTREAMING
            )

    def on_symbols(self, item):
        if not item.ok:
            sys.exit(f"No reference data: {item.text}")
        self.request(REFERENCE_DATA, "TRFX_MDFD_Symbols", "FX_SPOT", self.on_reference, Flag.NONSTREAMING)

    def on_reference(self, item):
        if not item.ok:
            sys.exit(f"No reference data: {item.text}")
        instruments = {fields["RIC"]: fields for fields in item.entries.values()}
        for name in sorted(self.symbols.entries):
            print(f"{name} moves by {instruments[name].get('PIPSIZE')}")
            self.request(rfa.RDMMsgTypes.MARKET_BY_PRICE, "TRFX_MDFD_Standard", name, self.on_book)
        self.end = time.monotonic() + 1

    def on_book(self, item):
        if not item.ok:
            print(f"{item.name} is not Ok: {item.text}")
            return
        levels = sorted(item.entries.values(), key=lambda level: level["ORDER_PRC"])
        bids, asks = (
            " ".join(
                f"{each['ORDER_SIZE']}@{each['ORDER_PRC']}" for each in ordered if each["ORDER_SIDE"] == side
            )
            for side, ordered in (("BID", levels[::-1]), ("ASK", levels))
        )
        print(f"{item.name} #{item.summary.get('SEQ_NO')}: {bids} / {asks}")

    def cleanup(self):
        self.queue.deactivate()
        self.consumer.destroy()
        self.session.release()


def main(source="sim:mdfd"):
    config = rfa.ConfigDb()  # Context.initialize also takes the path of the program's own configuration file.
    config.addVariable("myNS.Sessions.Matching.connectionList", "myNS::Venue")
    config.addVariable("myNS.Connections.Venue.connectionType", "OMM")
    config.addVariable("myNS.Connections.Venue.source", source)
    rfa.Context.initialize(config)
    application = MatchingConsumer()
    try:
        application.login(os.environ.get("RFA_TOKEN", mdfd.DEMO_TOKEN))
        while time.monotonic() < application.end:
            application.queue.dispatch(100)
    finally:
        application.cleanup()
        rfa.Context.uninitialize()


if __name__ == "__main__":
    main(*sys.argv[1:])

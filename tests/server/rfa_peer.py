"""Drives real RFA, under Python 3.7.

rfa_peer.py consume PORT SERVICE FOLDER DOMAIN:NAME...   FOLDER has the dictionary, or is - to download it
rfa_peer.py publish PORT                                  as a non-interactive provider
"""

import json
import sys
import time

import pyrfa

PATIENCE = 60


def session(port, kind, service, **more):
    values = {"rsslPort": port, "serverList": "127.0.0.1", "connectionType": kind, "serviceName": service}
    values.update(userName="rfa", instanceId="1", applicationId="256", position="127.0.0.1", vendorName="V")
    lines = [
        r"\pyrfa\debug = false",
        r"\Logger\AppLogger\useInternalLogStrings = true",
        r"\Logger\AppLogger\windowsLoggerEnabled = false",
        r"\Logger\AppLogger\fileLoggerEnabled = true",
        r'\Logger\AppLogger\fileLoggerFilename = "./peer.log"',
        r'\Sessions\S\connectionList = "C"',
    ]
    lines += [f"\\Connections\\C\\{key} = {json.dumps(value)}" for key, value in {**values, **more}.items()]
    with open("peer.cfg", "w") as file:
        file.write("\n".join(lines) + "\n")
    rfa = pyrfa.Pyrfa()
    rfa.createConfigDb("./peer.cfg")
    rfa.acquireSession("S")
    return rfa


def consume(port, service, folder, *items):
    files = {
        "fieldDictionaryFilename": folder + "/RDMFieldDictionary",
        "enumTypeFilename": folder + "/enumtype.def",
    }
    rfa = session(port, "RSSL", service, downloadDataDict=folder == "-", **files)
    rfa.createOMMConsumer()
    rfa.login()
    rfa.directoryRequest()
    rfa.dictionaryRequest()
    for item in items:
        domain, _, name = item.partition(":")
        getattr(rfa, domain + "Request")(name)
    end = time.time() + PATIENCE
    while time.time() < end:
        for event in rfa.dispatchEventQueue(50) or ():
            print(json.dumps(event, sort_keys=True))


def publish(port):
    rfa = session(port, "RSSL_NIPROV", "FEED", downloadDataDict=False)
    rfa.createOMMProvider()
    rfa.login()
    rfa.dictionaryRequest()
    rfa.directorySubmit("6", "FEED")
    rfa.marketPriceSubmit({"RIC": "X", "MTYPE": "IMAGE", "BID": 1, "ASK": 2})
    rfa.marketPriceSubmit({"RIC": "X", "BID": 3})
    rfa.closeSubmit("X")
    end = time.time() + PATIENCE
    while time.time() < end:
        rfa.dispatchEventQueue(50)


{"consume": consume, "publish": publish}[sys.argv[1]](*sys.argv[2:])

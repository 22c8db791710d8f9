"""One pyrfa program for both sides: real pyrfa runs it as a script, under Python 3.7, and ours imports it.

python pyrfa_program.py FUNCTION PORT DICTIONARY [COUNT]
"""

import json
import os
import sys
import tempfile
import time

PATIENCE = 120  # seconds


def log_in(pyrfa, port, dictionary):
    settings = {
        "connectionType": "RSSL",
        "serverList": "127.0.0.1",
        "rsslPort": port,
        "userName": "bench",
        "instanceId": "1",
        "applicationId": "256",
        "position": "127.0.0.1",
        "serviceName": "FEED",
        "fieldDictionaryFilename": f"{dictionary}/RDMFieldDictionary",
        "enumTypeFilename": f"{dictionary}/enumtype.def",
    }
    session = pyrfa.Pyrfa()
    with tempfile.NamedTemporaryFile("w", suffix=".cfg") as file:
        file.write("\\pyrfa\\debug = false\n")
        if pyrfa.__name__ == "pyrfa":  # Real RFA would look for files of log messages.
            file.write("\\Logger\\AppLogger\\useInternalLogStrings = true\n")
        file.write('\\Sessions\\S\\connectionList = "C"\n\\Connections\\C\\downloadDataDict = false\n')
        file.writelines(f'\\Connections\\C\\{name} = "{value}"\n' for name, value in settings.items())
        file.flush()
        session.createConfigDb(file.name)
    session.acquireSession("S")
    session.createOMMConsumer()
    session.login()
    session.directoryRequest()
    return session


def read_updates(pyrfa, port, dictionary, count):
    """The CPU time of all threads from the request to the last update, each update's bid, and the last dict."""
    session = log_in(pyrfa, port, dictionary)
    session.dictionaryRequest()
    bids, last, count, limit = [], None, int(count), time.monotonic() + PATIENCE
    start = time.process_time()
    session.marketPriceRequest("ITEM0")
    while len(bids) < count and time.monotonic() < limit:
        for event in session.dispatchEventQueue(100) or ():
            if event.get("MTYPE") == "UPDATE":
                bids.append(event["BID"])
                last = event
    return session, {"seconds": time.process_time() - start, "bids": bids, "last": last}


def load_dictionary(pyrfa, port, dictionary):
    session = log_in(pyrfa, port, dictionary)
    start = time.process_time()
    session.dictionaryRequest()
    bid = session.getFieldID("BID")
    return session, {"seconds": time.process_time() - start, "bid": bid}


if __name__ == "__main__":
    import pyrfa

    # The session is kept and the process cut short, because the library's own shutdown can hang.
    session, figures = globals()[sys.argv[1]](pyrfa, *sys.argv[2:])
    print("\n" + json.dumps(figures), flush=True)
    os._exit(0)

"""One pyrfa program, for Python 3.7 and later: `script.py MODULE CONFIGURATION`.

It reads a JSON list of a method and its arguments from each line of its input, and prints the result.
`collect N` dispatches until it has N dicts, and `until MTYPE` until it has one of that type.
"""

import importlib
import json
import os
import sys
import time

p = importlib.import_module(sys.argv[1]).Pyrfa()
p.createConfigDb(sys.argv[2])
p.acquireSession("S")
p.createOMMConsumer()
p.login()
waiting = []


def collect(count):
    give_up = time.time() + 20
    while len(waiting) < count and time.time() < give_up:
        waiting.extend(p.dispatchEventQueue(20))
    taken, waiting[:] = waiting[:count], waiting[count:]
    return taken


def until(kind):
    rows = collect(1)
    return rows if not rows or rows[0]["MTYPE"] == kind else rows + until(kind)


for line in sys.stdin:
    name, *arguments = json.loads(line)
    result = ({"collect": collect, "until": until}.get(name) or getattr(p, name))(*arguments)
    print("\n=" + ascii(result), flush=True)
os._exit(0)  # The real library's shutdown can hang.

"""The re-entrant lock that a consumer takes twice for each datagram."""

import threading

RLock = threading.RLock

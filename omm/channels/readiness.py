"""Asks the system which sockets are readable."""

import select
from collections.abc import Callable, Iterable

Ready = list[tuple[int, int]]
"""The readable descriptors, each with flags that no caller needs."""


def watch(descriptors: Iterable[int]) -> Callable[[int], Ready]:
    """Make a function that waits up to so many milliseconds for any of the descriptors to be readable.

    One thread at a time may call the function. It keeps no state in the kernel, so it is safe with
    sockets that another thread closes.
    """
    if not hasattr(select, "poll"):
        listed = list(descriptors)
        return lambda wait: [(each, 1) for each in select.select(listed, [], [], wait / 1000)[0]]
    poller = select.poll()
    for descriptor in descriptors:
        poller.register(descriptor, select.POLLIN)
    return poller.poll

"""Finds what became of each handle when its engine was stopped half way, without asking that engine."""

from collections import deque

from omm.consumer.events import Event, Handle
from omm.model.state import State


def open_handles(handles: dict[Handle, None], queue: deque[Event]) -> list[Handle]:
    """Those that still await events. One that the engine had just ended gets its last event, if that was lost."""
    queued = {event.handle for event in queue if event is event.handle._last}
    for handle in list(handles):
        if handle._follower is not None:
            handles.update((child, None) for child in handle._follower.children.values() if child._open)
    for handle in list(handles):
        if not handle._registered:
            del handles[handle]
        elif handle._last is not None and handle not in queued:
            queue.append(handle._last)
    return [handle for handle in handles if handle._open]


def close_all(handles: dict[Handle, None], queue: deque[Event], why: State) -> None:
    for handle in open_handles(handles, queue):
        event = Event(handle, handle._closure, handle._status(why))
        handle._open, handle._last = False, event
        queue.append(event)

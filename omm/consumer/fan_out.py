"""Gives a stream's refreshes and updates to its handles, each through its own view."""

import attrs

from omm.consumer.context import Context
from omm.consumer.events import Handle
from omm.consumer.stream import NO_RIPPLES, Stream
from omm.model import cache, views
from omm.model.messages import Domain, Refresh, Update, replaced
from omm.model.state import StreamState, suspect

_OPEN, _DICTIONARY = StreamState.OPEN, Domain.DICTIONARY  # quicker than by the enum
_CROSSED = suspect("A new image crossed the request, so another is awaited")


def update(context: Context, stream: Stream, message: Update) -> None:
    if stream.dictionary is not None:
        message = replaced(message, payload=views.rebound(message.payload, stream.dictionary))
    for handle in stream.listeners:
        if handle._view is None:
            context.deliver(handle, message)
        elif not views.says_nothing(payload := views.narrowed(message.payload, handle._view)):
            context.deliver(handle, replaced(message, payload=payload))


def lacks_a_part(stream: Stream, message: Refresh) -> bool:
    """Whether the parts' numbers show that one before this never came."""
    if not message.part_number:
        return False
    if stream.receivers is None:
        return not message.clear_cache
    return stream.next_part is not None and message.part_number != stream.next_part


def refresh(context: Context, stream: Stream, message: Refresh) -> list[Handle]:
    """Deliver one part. Return the handles that it has ended."""
    if stream.receivers is None or (message.clear_cache and not message.part_number):
        if not message.clear_cache and ((message.solicited and stream.asked) or not stream.opened):
            message = replaced(message, clear_cache=True)  # or a recovered book would keep old levels
        # A gateway passes on whether it is an answer, which some providers always mark and some never do.
        is_answer = stream.asked and (message.solicited or not stream.marks_answers)
        stream.solicited = is_answer if stream.opened else message.solicited
        _begin(context, stream, message)
    elif message.clear_cache:  # Only the first part may clear (section 7.2.2).
        message = replaced(message, clear_cache=False)
    if message.solicited != stream.solicited:
        message = replaced(message, solicited=stream.solicited)
    stream.next_part = None if message.part_number is None else message.part_number + 1
    if stream.dictionary is not None:
        message = replaced(message, payload=views.rebound(message.payload, stream.dictionary))
    if message.clear_cache:
        stream.ripples = cache.ripple_depths(message.payload) or NO_RIPPLES
    stream.state, stream.opened = message.state, True
    receivers, ended = stream.receivers or {}, []
    if message.complete:
        stream.receivers = None
    for handle in receivers:
        own = message
        if handle._view is not None:
            own = replaced(own, payload=views.narrowed(own.payload, handle._view))
        if not handle._request.streaming and own.state.stream is _OPEN:
            own = replaced(own, state=attrs.evolve(own.state, stream=StreamState.NON_STREAMING))
        last = message.complete and own.state.stream is not _OPEN
        handle._told, handle._home = None, stream.service
        handle._unproved = not own.state.ok or (handle._unproved and not own.clear_cache)
        context.deliver(handle, own, last)
        if last:
            ended.append(handle)
        elif message.complete and (handle._paused or stream.held):
            stream.listeners.pop(handle, None)
        if message.complete and message.state.ok:
            handle._failures = handle._redirects = 0
            handle._tried = ()
    return ended


def _begin(context: Context, stream: Stream, message: Refresh) -> None:
    before, state = stream.state, message.state
    is_answer = message.solicited and stream.asked  # Some providers mark every refresh as solicited.
    # Those that have the image are spared an answer to another's request, if it can only repeat what they have.
    unchanged = before is not None and (before.stream, before.data) == (state.stream, state.data)
    is_plain = is_answer and stream.marks_answers and not stream.put_off and stream.receivers is None
    for_all = not (is_plain and unchanged)
    stream.marks_answers |= is_answer
    if is_answer or not stream.reissued or (stream.put_off and not stream.marks_answers):
        stream.note_answered()
    elif stream.asked and not stream.marks_answers:  # No refresh of this provider's will say more.
        stream.held = stream.asked_held
    if message.solicited or stream.put_off or not stream.reissued:
        stream.asked = stream.overtaken = False
    else:
        stream.overtaken = stream.asked
    if message.clear_cache:
        stream.receivers = {}
        for handle in list(stream.handles if for_all else stream.wanting):
            if stream.serves(handle):  # Paused or not, it listens until the last part.
                stream.receivers[handle] = stream.listeners[handle] = None
                stream.wanting.pop(handle, None)
            elif handle in stream.listeners:  # It will miss updates until the image of its new view.
                del stream.listeners[handle]
                context.tell(handle, _CROSSED, stream.service)
        if not stream.wanting:
            stream.wanting.clear()  # which frees its table
    else:  # It adds to the image, so it is only for those whose image is up to date.
        stream.receivers = dict(stream.listeners)
    if before is not None and before.ok and not state.ok and state.stream is _OPEN:
        for handle in stream.handles:
            if handle not in stream.receivers:
                context.tell(handle, state, stream.service)
    if context.remote or stream.request.domain == _DICTIONARY:
        return
    if (theirs := views.dictionary_of(message.payload)) is not None:
        # Section 5.9.1: the dictionary id of a refresh holds for the stream. 0 and 1 are the standard fields.
        number = theirs.id or 1
        ours = (context.own if number == 1 else context.dictionaries).get(number)
        stream.dictionary = None if ours is theirs and number == 1 else ours

"""Ways for a test to put a consumer on a channel of its own making."""

from unittest import mock

from omm.consumer import Session, Settings, session


def opening_channels_with(open_channel):
    """A context in which each new consumer gets its channel from `open_channel(source, options)`."""
    return mock.patch.object(session, "open_channel", open_channel)


def started_session(channel, **keywords):
    """A session that has logged in on the channel. It has no thread, so it moves only in `poll`."""
    started = Session(channel, Settings(background=False, **keywords))
    started.start()
    return started

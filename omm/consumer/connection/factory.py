"""The one place that tells the kinds of source apart."""

import time
from collections.abc import Callable

from omm.channels import Channel, DirectChannel, LocalChannel, Remote
from omm.consumer.admin import Credentials
from omm.consumer.connection.driver import Driver, Sink
from omm.consumer.connection.in_process import CaptureDriver, FeedDriver, LiveDriver, ProviderDriver
from omm.consumer.connection.remote import RemoteDriver
from omm.consumer.settings import Settings


def new_driver(channel: Channel | Remote, settings: Settings, sink: Sink, wake: Callable[[], None]) -> Driver:
    """Put a new engine on a channel. The driver calls `wake` when a sleeping thread must look at `watch` again."""
    if isinstance(channel, Remote):
        settings = settings.with_defaults(channel.keywords)
        settings = settings.with_defaults({"user_type": channel.token_type} if settings.token else {})
    credentials = Credentials(settings, channel.live, time.time)
    if isinstance(channel, Remote):
        return RemoteDriver(channel, credentials, sink, wake)
    if not channel.live:
        return CaptureDriver(channel, credentials, sink, wake)
    if isinstance(channel, LocalChannel):
        return FeedDriver(channel, credentials, sink, wake)
    if isinstance(channel, DirectChannel):
        return ProviderDriver(channel, credentials, sink, wake)
    return LiveDriver(channel, credentials, sink, wake)

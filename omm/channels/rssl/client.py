"""OLD"""

from collections.abc import Mapping
from typing import Any

from omm.channels.rssl.channel import RsslChannel
from omm.channels.rssl.link import link_options

__all__ = ["link_options"]


def open_rssl(rest: str, keywords: Mapping[str, object]) -> Any:
    channel = RsslChannel(f"rssl:{rest}", keywords)
    vars(channel).update(_addresses=channel.addresses, _options=channel.link_options)
    return channel

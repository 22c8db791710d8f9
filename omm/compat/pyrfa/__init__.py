"""`from omm.compat import pyrfa` stands in for `import pyrfa`."""

from omm.compat.pyrfa.consumer_calls import ConsumerCalls
from omm.compat.pyrfa.provider_calls import ProviderCalls
from omm.compat.pyrfa.refused_calls import RefusedCalls

__all__ = ["Pyrfa"]
__version__ = "8.5.3"  # of the interface that this follows


class Pyrfa(ConsumerCalls, ProviderCalls, RefusedCalls):
    """One session, as a consumer or as a provider. Any thread may call it. It closes when it is collected."""

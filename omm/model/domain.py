"""The numbers and names of the message models."""

from omm.errors import UsageError
from omm.primitives import Named, squash


class Domain(Named):
    """The message models that have a name. Any other domain is a plain number, up to 255."""

    LOGIN = 1
    SOURCE = 4
    DICTIONARY = 5
    MARKET_PRICE = 6
    MARKET_BY_ORDER = 7
    MARKET_BY_PRICE = 8
    MARKET_MAKER = 9
    SYMBOL_LIST = 10
    SERVICE_PROVIDER_STATUS = 11
    HISTORY = 12
    HEADLINE = 13
    STORY = 14
    REPLAY_HEADLINE = 15
    REPLAY_STORY = 16
    TRANSACTION = 17
    YIELD_CURVE = 22
    CONTRIBUTION = 27
    PROVIDER_ADMIN = 29
    ANALYTICS = 30
    REFERENCE = 31
    NEWS_TEXT_ANALYTICS = 33
    ECONOMIC_INDICATOR = 34
    POLL = 35
    FORECAST = 36
    MARKET_BY_TIME = 37
    SYSTEM = 127
    REFERENCE_DATA = 147


_DOMAINS = {domain.value: domain for domain in Domain}
CUSTOM_NAMES: dict[int, str] = {}  # the domains that users have registered


def to_domain(value: int | str) -> int:
    """Return the domain with this name or number."""
    if not isinstance(value, int | str):
        raise UsageError(f"a domain is a name or a number, not {value!r}")
    if isinstance(value, str) and not (value.isascii() and value.isdecimal() and len(value) < 10):
        for number, name in CUSTOM_NAMES.items():
            if squash(name) == squash(value):
                return _DOMAINS.get(number, number)
        return Domain.SOURCE if value.lower() == "directory" else Domain.parse(value)
    if not 0 < int(value) < 256:
        raise UsageError(f"a domain is a number from 1 to 255, not {value}")
    return _DOMAINS.get(int(value), int(value))


def domain_name(domain: int) -> str:
    return CUSTOM_NAMES.get(domain) or str(_DOMAINS.get(domain, f"domain {domain}"))

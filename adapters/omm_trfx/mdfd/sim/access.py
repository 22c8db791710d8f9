"""The simulator's tokens, and what each may see (Matching guide, 3.1). No text here repeats a token."""

import re
from typing import NamedTuple

import omm
from omm_trfx.mdfd.tokens import APPLICATION_ID, PREFIX

DEMO_TOKEN = "RFA:00000000-0000-4000-8000-000000000174"
_LIKE_A_TOKEN = re.compile(f"{PREFIX}.*|[0-9a-f]{{8}}(-[0-9a-f]{{4}}){{3}}-[0-9a-f]{{12}}", re.I | re.S)


def _not_entitled(text: str) -> omm.State:
    return omm.State("Closed", "Suspect", "NotEntitled", text)


EXPIRED = _not_entitled("The RFA token expired at the weekend: get a new one from the FIX gateway")


class Entitlement(NamedTuple):
    """What one token may see. A `week` or `instruments` of None sets no limit."""

    tcid: str
    week: int | None = None
    instruments: frozenset[str] | None = None

    def refusal(self, unscreened: str, tcid: str) -> omm.State | None:
        """Return why the token may not see an instrument's prices, which are screened if `tcid` is not empty."""
        if tcid not in ("", self.tcid):
            return _not_entitled(
                f"The token is of TCID {self.tcid}, so it cannot see prices screened for another"
            )
        if self.instruments is not None and unscreened not in self.instruments:
            return _not_entitled(f"TCID {self.tcid} is not allowed to trade {unscreened}")
        return None


class Access:
    def __init__(self, demo: bool) -> None:
        self._demo = Entitlement("DEMO") if demo else None
        self._entitlements: dict[str, Entitlement] = {}  # The keys are tokens without their prefix.
        if self._demo is not None:
            self.add(DEMO_TOKEN, self._demo)

    def add(self, token: str, entitlement: Entitlement) -> None:
        self._entitlements[token.removeprefix(PREFIX)] = entitlement

    def authorize(self, login: omm.Request, week: int) -> Entitlement | omm.State:
        """Return what a login may see in this week, or the state that refuses it."""
        name, attributes = login.name or "", login.attributes or omm.ElementList()
        for_matching = attributes.get("ApplicationId") == APPLICATION_ID
        by_name = login.name_type in (None, omm.UserType.NAME)
        if by_name and not for_matching and not _LIKE_A_TOKEN.fullmatch(name):
            return self._demo or _not_entitled("The login has no RFA token")
        if name.startswith(PREFIX):
            return _not_entitled(f"The RFA token must be sent without its prefix {PREFIX}")
        entitlement = self._entitlements.get(name)
        if entitlement is None:
            return _not_entitled("The RFA token is not known")
        if entitlement.week not in (None, week):
            return EXPIRED
        if not for_matching:
            return _not_entitled(f"The ApplicationId must be {APPLICATION_ID}")
        if not re.fullmatch(".+/net", str(attributes.get("Position"))):
            return _not_entitled("The Position must be an address or a host name, followed by /net")
        return entitlement

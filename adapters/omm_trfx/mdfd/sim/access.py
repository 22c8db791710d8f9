"""The simulator's tokens, and what each may see (Matching guide, 3.1). No text here repeats a token."""

import re
from typing import NamedTuple

import omm
from omm_trfx.mdfd.tokens import APPLICATION_ID, PREFIX

DEMO_TOKEN = "RFA:00000000-0000-4000-8000-000000000174"
_LIKE_A_TOKEN = re.compile(f"{PREFIX}.*|[0-9a-f]{{8}}(-[0-9a-f]{{4}}){{3}}-[0-9a-f]{{12}}", re.I | re.S)


def refusal(text: str) -> omm.State:
    return omm.State("Closed", "Suspect", "NotEntitled", text)


EXPIRED = refusal("The RFA token expired at the weekend: get a new one from the FIX gateway")


class Grant(NamedTuple):
    tcid: str
    week: int | None = None  # None is any week
    instruments: frozenset[str] | None = None  # None is all of them

    def objection(self, unscreened: str, tcid: str) -> omm.State | None:
        """Why it may not see this instrument's prices, screened for `tcid` if that is not empty."""
        if tcid not in ("", self.tcid):
            return refusal(f"The token is of TCID {self.tcid}, so it cannot see prices screened for another")
        if self.instruments is not None and unscreened not in self.instruments:
            return refusal(f"TCID {self.tcid} is not allowed to trade {unscreened}")
        return None


class Access:
    def __init__(self, demo: bool) -> None:
        self._demo = Grant("DEMO") if demo else None
        self.grants: dict[str, Grant] = {}  # by token, without its prefix
        if self._demo is not None:
            self.grants[DEMO_TOKEN.removeprefix(PREFIX)] = self._demo

    def judge(self, login: omm.Request, week: int) -> Grant | omm.State:
        """What a login may do in this week, or why it is refused."""
        name, attributes = login.name or "", login.attributes or omm.ElementList()
        for_matching = attributes.get("ApplicationId") == APPLICATION_ID
        by_name = login.name_type in (None, omm.UserType.NAME)
        if by_name and not for_matching and not _LIKE_A_TOKEN.fullmatch(name):
            return self._demo or refusal("The login has no RFA token")
        if name.startswith(PREFIX):
            return refusal(f"The RFA token must be sent without its prefix {PREFIX}")
        grant = self.grants.get(name)
        if grant is None:
            return refusal("The RFA token is not known")
        if grant.week not in (None, week):
            return EXPIRED
        if not for_matching:
            return refusal(f"The ApplicationId must be {APPLICATION_ID}")
        if not re.fullmatch(".+/net", str(attributes.get("Position"))):
            return refusal("The Position must be an address or a host name, followed by /net")
        return grant

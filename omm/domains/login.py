"""The Login domain (RDM guide, chapter 3)."""

from omm.model.containers import ElementList
from omm.model.messages import Domain, Refresh, Request
from omm.model.state import State

_USER_NAME = 1
_ECHOED = "ApplicationId", "Position"


def request(user: str, application_id: str, position: str) -> Request:
    attributes = ElementList(
        {"ApplicationId": application_id, "ApplicationName": "omm", "Position": position}
    )
    return Request(user, domain=Domain.LOGIN, name_type=_USER_NAME, attributes=attributes)


def acceptance(login: Request) -> Refresh:
    """A provider's answer. It recovers items itself, and tells of Suspect data."""
    asked = login.attributes or ElementList()
    attributes = {name: asked[name] for name in _ECHOED if name in asked}
    attributes |= {"ApplicationName": "omm", "SingleOpen": 1, "AllowSuspectData": 1}
    attributes |= {"ProvidePermissionProfile": 0, "ProvidePermissionExpressions": 0}
    return Refresh(
        login.name,
        domain=Domain.LOGIN,
        name_type=login.name_type,
        attributes=ElementList(attributes),
        stream_id=login.stream_id,
        state=State(text="Login accepted"),
    )

"""The members of a message (sections 20 to 29). A missing member has its default, and an unknown one is ignored."""

from collections.abc import Callable
from ipaddress import IPv4Address
from typing import Any, NamedTuple

import attrs

from omm import model
from omm.codecs.json import members
from omm.codecs.json.members import Members, flag, needed, optional, text
from omm.codecs.json.primitives import buffer, qos, state
from omm.domains import UserType
from omm.model import MESSAGE_CLASSES, Message, Value


class Member(NamedTuple):
    name: str  # of the message's attribute
    label: str  # in JSON
    read: Callable[[object], object] = flag


def _post_user(value: object) -> tuple[int, int]:
    """Read who posted. An address that is not of IPv4, such as a host's name, reads as 0."""
    form = members.an_object(value)
    address = form.get("Address")
    try:
        number = int(IPv4Address(address if type(address) in (str, int) else 0))
    except ValueError:
        number = 0
    return number, optional(form, "UserID", members.uint32) or 0


def _priority(value: object) -> tuple[int, int]:
    form = members.an_object(value)
    return needed(form, "Class", members.uint8), needed(form, "Count", members.uint16)


def _view(value: object) -> tuple[int | str, ...] | None:
    keys = members.an_array(value)
    return tuple(each if type(each) is str else members.int16(each) for each in keys) or None


def _nak_code(value: object) -> int | None:
    return members.code(model.NakCode, model.NakCode.DENIED_BY_SRC)(value) or None


# Each of these is written as it is, and is left out at its default, which the model and the protocol share.
PLAIN_MEMBERS = (
    Member("streaming", "Streaming"),
    Member("pause", "Pause"),
    Member("refresh", "Refresh"),
    Member("qos", "Qos", qos),
    Member("worst_qos", "WorstQos", qos),
    Member("private", "Private"),
    Member("solicited", "Solicited"),
    Member("complete", "Complete"),
    Member("clear_cache", "ClearCache"),
    Member("do_not_cache", "DoNotCache"),
    Member("do_not_conflate", "DoNotConflate"),
    Member("do_not_ripple", "DoNotRipple"),
    Member("part_number", "PartNumber", members.uint15),
    Member("seq_num", "SeqNumber", members.uint32),
    Member("secondary_seq_num", "SecSeqNumber", members.uint32),
    Member("post_id", "PostID", members.uint32),
    Member("ack", "Ack"),
    Member("ack_id", "AckID", members.uint32),
    Member("nak_code", "NakCode", _nak_code),
    Member("text", "Text", text),
    Member("qualified", "Qualified"),
    Member("discardable", "Discardable"),
    Member("permission_data", "PermData", buffer),
    Member("extended_header", "ExtHdr", buffer),
    Member("post_user_rights", "PostUserRights", members.uint15),
    Member("conflation_in_updates", "ConfInfoInUpdates"),
)
# Each of these is written by a rule of its own.
_OTHER_MEMBERS = (
    Member("state", "State", state),
    Member("update_type", "UpdateType", members.code(model.UpdateType, model.UpdateType.UNSPECIFIED)),
    Member("post_user", "PostUserInfo", _post_user),
    Member("view", "View", _view),
    Member("priority", "Priority", _priority),
    Member("key_in_updates", "KeyInUpdates"),
    Member("group_id", "GroupId", buffer),
)
_BY_LABEL = {
    message_class: {
        member.label: member
        for member in (*PLAIN_MEMBERS, *_OTHER_MEMBERS)
        if member.name in attrs.fields_dict(message_class)
    }
    for message_class in MESSAGE_CLASSES.values()
}
# The examples of section 3 use this spelling.
_BY_LABEL[model.Refresh]["QOS"] = _BY_LABEL[model.Refresh]["Qos"]


def _by_name_or(
    read_number: Callable[[object], int], names: dict[object, int], what: str
) -> Callable[[object], int]:
    read_name = members.one_of(names, what)
    return lambda value: read_name(value) if type(value) is str else read_number(value)


_NAME_TYPES: dict[object, int] = {"Unspecified": 0, "Ric": 1, "Contributor": 2}
_name_type = _by_name_or(
    members.uint8, _NAME_TYPES | {str(each): int(each) for each in UserType}, "a type of name"
)
_domain = _by_name_or(members.whole(1, 255), {str(each): each for each in model.Domain}, "a domain")
_class_number = _by_name_or(
    members.whole(1, len(MESSAGE_CLASSES)),
    {each.__name__: number for number, each in MESSAGE_CLASSES.items()},
    "a class of message",
)


def read_message(form: Members, read_payload: Callable[[Members], Value], is_nested: bool) -> Message:
    """Read a message. `read_payload` reads the container among the members of the message, or of its key."""
    message_class = MESSAGE_CLASSES[optional(form, "Type", _class_number) or 1]
    given: dict[str, Any] = {"domain": optional(form, "Domain", _domain) or model.Domain.MARKET_PRICE}
    if key := optional(form, "Key", members.an_object):
        given |= _key_members(key, message_class is model.Request)
        given["attributes"] = read_payload(key)
    if message_class is model.Request:
        given["key_in_updates"] = True
    if message_class is model.Request and given["domain"] == model.Domain.LOGIN:
        # RWF spells out these defaults of a login.
        given["name_type"] = given.get("name_type") or UserType.NAME
        given["name"] = given.get("name") or ("\0" if given["name_type"] >= UserType.COOKIE else None)
    known = _BY_LABEL[message_class]
    for label, value in form.items():
        if label in known and value is not None:
            given[known[label].name] = members.read_member(label, value, known[label].read)
    if type(form.get("ID")) is list and form["ID"] and message_class in (model.Request, model.Close):
        given["stream_ids"] = needed(form, "ID", members.array_of(members.int32))
        given["stream_id"] = given["stream_ids"][0]
    elif not is_nested or form.get("ID") is not None:
        given["stream_id"] = needed(form, "ID", members.int32)
    if message_class is model.Update and form.get("ConflationInfo") is not None:
        conflation = needed(form, "ConflationInfo", members.an_object)
        given["conflation_count"] = optional(conflation, "Count", members.uint15) or 0
        given["conflation_time"] = optional(conflation, "Time", members.uint16) or 0
    return message_class(payload=read_payload(form), **given)


def _key_members(key: Members, is_request: bool) -> dict[str, object]:
    given: dict[str, object] = {}
    if is_request and type(key.get("Name")) is list:
        given["batch"] = needed(key, "Name", members.array_of(text))
    else:
        given["name"] = optional(key, "Name", text)
    if type(key.get("Service")) is str:
        given["service"] = key["Service"]
    else:
        given["service_id"] = optional(key, "Service", members.uint16)
    given["name_type"] = optional(key, "NameType", _name_type)
    given["filter"] = optional(key, "Filter", members.uint32)
    given["identifier"] = optional(key, "Identifier", members.int32)
    return given

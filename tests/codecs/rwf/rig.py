"""Builds values by hand from the JSON of the reference data, and compares values strictly."""

import datetime
from decimal import Decimal

import attrs

import omm
from omm import DataType
from omm.codecs.rwf.primitives import read_payload
from omm.dictionary import NETWORK, Draft

TYPES = {str(kind).removesuffix("String"): kind for kind in DataType}
TIME_BLANKS = {"hour": 255, "minute": 255, "second": 255, "millisecond": 65535}
TIME_BLANKS |= {"microsecond": 2047, "nanosecond": 2047}
SWITCHES = {
    "streaming": "STREAMING",
    "key_in_updates": "MSG_KEY_IN_UPDATES",
    "conflation_in_updates": "CONF_INFO_IN_UPDATES",
    "private": "PRIVATE_STREAM",
    "qualified": "QUALIFIED_STREAM",
    "keep_view": "HAS_VIEW",
} | {
    name: name.upper()
    for name in "pause solicited clear_cache do_not_cache do_not_conflate do_not_ripple discardable ack".split()  # noqa: SIM905
}
PLAIN = {
    "domainType": "domain",
    "streamId": "stream_id",
    "seqNum": "seq_num",
    "secondarySeqNum": "secondary_seq_num",
    "partNum": "part_number",
    "updateType": "update_type",
    "conflationCount": "conflation_count",
    "conflationTime": "conflation_time",
    "ackId": "ack_id",
    "nakCode": "nak_code",
    "text": "text",
    "postId": "post_id",
    "postUserRights": "post_user_rights",
    "serviceId": "service_id",
    "name": "name",
    "nameType": "name_type",
    "filter": "filter",
    "identifier": "identifier",
}
BINARY = {"permData": "permission_data", "groupId": "group_id", "extendedHeader": "extended_header"}


def dictionary_of(types, number=0, prefix="F"):
    draft = Draft()
    draft.id = number
    for fid, kind in types.items():
        draft.add_field(omm.FieldDef(fid, f"{prefix}{fid}", "", kind), NETWORK)
    return omm.Dictionary(draft)


def carrying(kind, payload, stream_id=5):
    """A generic message around these bytes, spelt out so that it owes nothing to the encoder."""
    return b"\0\x08\x07\x06" + stream_id.to_bytes(4) + bytes((0, kind - 128)) + payload


def sized(data):
    return (bytes([len(data)]) if len(data) < 254 else b"\xfe" + len(data).to_bytes(2)) + data


def field_bytes(*fields, head=b"\x08"):
    entries = (fid.to_bytes(2, signed=True) + sized(data) for fid, data in fields)
    return head + len(fields).to_bytes(2) + b"".join(entries)


def update_of(payload, kind=DataType.FIELD_LIST):
    return b"\0\x09\x04\x06\0\0\0\x05\0" + bytes((kind - 128, 0)) + payload


def vector_bytes(vector, member="hex"):
    """A whole message for a vector of any kind."""
    kind, data = TYPES[vector["kind"]], bytes.fromhex(vector[member])
    if kind is DataType.MSG:
        return data
    if kind > DataType.NO_DATA:
        return carrying(kind, data)
    return carrying(DataType.ELEMENT_LIST, b"\x08\0\x01\x01v" + bytes([kind]) + sized(data))


def vector_message(vector, dictionary):
    kind, value = TYPES[vector["kind"]], built(vector["kind"], vector["value"], dictionary)
    if kind is DataType.MSG:
        return value
    payload = value if kind > DataType.NO_DATA else omm.ElementList({"v": value}, {"v": kind})
    return omm.Generic(stream_id=5, complete=False, payload=payload)


def built(kind, form, dictionary):
    if form is None:
        return None
    match kind:
        case "Int" | "UInt":
            return form
        case "Ascii" | "Utf8":
            return form or None
        case "Enum":
            return omm.EnumValue(form)
        case "Float" | "Double":
            return float(form)
        case "Real":
            return _real(form.get("mantissa"), form["hint"])
        case "Date":
            parts = [form[name] or None for name in ("year", "month", "day")]
            return datetime.date(*parts) if all(parts) else omm.PartialDate(*parts) if any(parts) else None
        case "Time":
            parts = [None if form[name] == blank else form[name] for name, blank in TIME_BLANKS.items()]
            return None if parts[0] is None else omm.Time(*parts)
        case "DateTime":
            return omm.DateTime(built("Date", form, None), built("Time", form, None))
        case "Qos":
            info = form.get("timeInfo", 0), form.get("rateInfo", 0)
            return omm.Qos(omm.Timeliness(form["timeliness"]), omm.Rate(form["rate"]), form["dynamic"], *info)
        case "State":
            return omm.State(form["streamState"], form["dataState"], form["code"], form["text"])
        case "Buffer" | "Opaque" | "AnsiPage":
            return bytes.fromhex(form) or None
        case "Rmtes":
            return omm.Rmtes(bytes.fromhex(form)) if form else None
        case "Xml" | "Json":
            return bytes.fromhex(form).decode()
        case "Array":
            items = [built(form["itemType"], item, None) for item in form["items"]]
            return omm.Array(items, TYPES[form["itemType"]], form["itemLength"])
        case "FieldList":
            if form.get("dictionaryId", 1) not in (0, 1):
                # The Java library reads the id unsigned, where the guide and the C library have it signed.
                number = (form["dictionaryId"] ^ 0x4000) - 0x4000
                dictionary = dictionary_of({field.fid: field.type for field in dictionary}, number)
            values = {each["fid"]: built(each["type"], each["value"], dictionary) for each in form["entries"]}
            return omm.FieldList.from_ids(values, dictionary, form.get("fieldListNum"))
        case "ElementList":
            entries = form["entries"]
            values = {each["name"]: built(each["type"], each.get("value"), dictionary) for each in entries}
            types = {each["name"]: TYPES[each["type"]] for each in entries}
            return omm.ElementList(values, types, form.get("elementListNum"))
        case "Msg":
            return _message(form, dictionary)
    return _table(kind, form, dictionary)


def _real(mantissa, hint):
    if hint > 30:
        return Decimal({33: "Infinity", 34: "-Infinity", 35: "NaN"}[hint])
    return Decimal(f"{mantissa}E{hint - 14}" if hint < 22 else f"{mantissa * 5 ** (hint - 22)}E{22 - hint}")


def _contained(kind, form, dictionary):
    value = built(kind, form, dictionary)
    if value is not None and kind in ("Json", "AnsiPage"):
        return read_payload(TYPES[kind], bytes.fromhex(form))
    return value


def _table(kind, form, dictionary):
    summary = _contained(form["containerType"], form.get("summary"), dictionary)
    hint, entries = form.get("totalCountHint"), []
    for each in form["entries"]:
        value = _contained(each.get("containerType", form["containerType"]), each.get("value"), dictionary)
        rest = value, bytes.fromhex(each["permData"]) if "permData" in each else None
        if kind == "Map":
            value = omm.MapEntry(
                omm.MapAction[each["action"]], built(form["keyType"], each["key"], None), *rest
            )
        elif kind == "Vector":
            value = omm.VectorEntry(omm.VectorAction[each["action"]], each["index"], *rest)
        elif kind == "FilterList":
            value = omm.FilterEntry(omm.FilterAction[each["action"]], each["id"], *rest)
        entries.append(value)
    if kind == "Map":
        return omm.Map(entries, summary, TYPES[form["keyType"]], hint, form.get("keyFieldId"))
    if kind == "Vector":
        return omm.Vector(entries, summary, "SUPPORTS_SORTING" in form["flags"], hint)
    return omm.Series(entries, summary, hint) if kind == "Series" else omm.FilterList(entries, hint)


def _message(form, dictionary):
    message_class, flags, key = getattr(omm, form["msgClass"]), form["flags"], form.get("key", {})
    switches = {name: flag in flags for name, flag in SWITCHES.items()}
    switches |= {"refresh": "NO_REFRESH" not in flags, "complete": any("COMPLETE" in flag for flag in flags)}
    members = {name: on for name, on in switches.items() if name in attrs.fields_dict(message_class)}
    members |= {PLAIN[name]: value for name, value in (form | key).items() if name in PLAIN}
    members |= {BINARY[name]: bytes.fromhex(value) for name, value in form.items() if name in BINARY}
    for name, member, kind in (
        ("qos", "qos", "Qos"),
        ("worstQos", "worst_qos", "Qos"),
        ("state", "state", "State"),
    ):
        if name in form:
            members[member] = built(kind, form[name], None)
    if "priority" in form:
        members["priority"] = form["priority"]["class"], form["priority"]["count"]
    if any(user := tuple(form.get("postUserInfo", {}).values())):
        members["post_user"] = user
    members["attributes"] = _contained(key.get("attribContainerType"), key.get("attrib"), dictionary)
    payload = _contained(form["containerType"], form.get("payload"), dictionary)
    if isinstance(payload, omm.ElementList) and {"HAS_VIEW", "HAS_BATCH"} & set(flags):
        members["batch"] = tuple(payload.get(":ItemList", ()))
        if ":ViewData" in payload:
            members |= {"view": tuple(payload[":ViewData"]), "keep_view": False}
        assert set(payload) <= {":ItemList", ":ViewType", ":ViewData"}
        payload = None
    return message_class(payload=payload, **members)


def shape(value):
    """All that there is to a value. Unlike `==`, it tells 1.0 from 1.00, and sees order, types and NaN."""
    if isinstance(value, omm.FieldList):
        return "fields", value.number, [(fid, shape(each)) for fid, each in value.by_id().items()]
    if isinstance(value, omm.ElementList):
        return "elements", value.number, [(name, value.type_of(name), shape(value[name])) for name in value]
    if isinstance(value, omm.Array):
        return "array", value.item_type, value.item_length, [*map(shape, value)]
    if attrs.has(type(value)):
        members = {field.name: getattr(value, field.name) for field in attrs.fields(type(value))}
        entries = [*map(shape, members.pop("entries", ()))]
        return type(value), entries, {name: shape(each) for name, each in members.items()}
    if isinstance(value, omm.EnumValue):
        return "enum", int(value)
    if isinstance(value, omm.Rmtes):
        return "rmtes", value.raw
    return repr(value) if isinstance(value, Decimal | float) else value

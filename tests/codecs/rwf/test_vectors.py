"""Against the bytes of the vendor's library."""

import gzip
import json
import re

import attrs
import pytest

import omm
from omm.codecs.rwf import Decoder, encode
from omm.domains import Download
from tests.codecs.rwf.rig import built, dictionary_of, shape, vector_bytes, vector_message


@pytest.fixture
def decoded(typed):
    other = dictionary_of({field.fid: field.type for field in typed}, -1)
    return lambda data: Decoder({1: typed, -1: other}).decode(data)


def conversation(path):
    with gzip.open(path) as lines:
        return [json.loads(line) for line in lines]


def test_every_vector_decodes_to_its_value(vectors, typed, decoded):
    assert len(vectors) > 400
    for vector in vectors:
        expected = shape(vector_message(vector, typed))
        for member in {"hex", "hex_streamed"} & set(vector):
            assert shape(decoded(vector_bytes(vector, member))) == expected, (vector["name"], member)


def repeats_a_key(vector):
    entries = vector["value"]["entries"] if vector["kind"] in ("FieldList", "ElementList") else []
    return len({each.get("fid", each.get("name")) for each in entries}) < len(entries)


def has_one_encoding(vector):
    """We write no sets, fractions or blank objects, and no flags for what is not there. Our lists have a key once."""
    text, name = json.dumps(vector["value"]), vector["name"]
    return not (
        repeats_a_key(vector)
        or "HAS_SET_DEFS" in text
        or any(f'"hint": {hint}' in text for hint in range(22, 31))
        or name.endswith(("_blank_object", "_no_flags"))
        or ("HAS_BATCH" in text and ":ItemList" not in text)
    )


def test_every_vector_encodes_from_a_value_built_by_hand(vectors, typed, decoded):
    for vector in vectors:
        message = vector_message(vector, typed)
        data = encode(message)
        if has_one_encoding(vector):
            assert data.hex() == vector_bytes(vector).hex(), vector["name"]
        else:
            assert shape(decoded(data)) == shape(message), vector["name"]


def test_every_vector_survives_a_gateway(vectors, decoded):
    for vector in vectors:
        message = decoded(vector_bytes(vector))
        untouched, expected = encode(message), shape(message)
        if repeats_a_key(vector):
            assert untouched == vector_bytes(vector)
        for data in untouched, encode(message):
            assert shape(decoded(data)) == expected, vector["name"]


def test_every_recorded_message_decodes_to_its_value_and_encodes_again(shared, vendor):
    paths = sorted((shared / "rssl/conversations").glob("*.jsonl.gz"))
    assert len(paths) > 20
    for path in paths:
        decoders = {}
        for number, line in enumerate(conversation(path)):
            decode = decoders.setdefault(line["from"], Decoder({1: vendor})).decode
            message = built("Msg", line["value"], vendor)
            ours, expected = decode(bytes.fromhex(line["hex"])), shape(message)
            if shape(ours) != expected:  # The listing has U+FFFD for a high byte in ASCII, which we keep.
                assert re.sub("[\x80-\xff]", "\ufffd", repr(shape(ours))) == repr(expected), (
                    path.name,
                    number,
                )
                message, expected = ours, shape(ours)
            assert shape(decode(encode(message))) == expected, (path.name, number)


def test_the_downloaded_dictionary_is_that_of_the_vendors_files(shared, vendor):
    decoder, download = Decoder({}), Download()
    for line in conversation(shared / "rssl/conversations/dictionary_download.jsonl.gz"):
        message = decoder.decode(bytes.fromhex(line["hex"]))
        if isinstance(message, omm.Refresh) and message.domain == omm.Domain.DICTIONARY:
            download.add(message.payload)
    ours = download.build()
    assert (ours.version, ours.enum_version, len(ours)) == (vendor.version, vendor.enum_version, len(vendor))
    for field in vendor:
        assert attrs.asdict(ours[field.fid]) == attrs.asdict(field)
        assert list(ours.enums(field.fid)) == list(vendor.enums(field.fid))
        for number, value in vendor.enums(field.fid).items():
            # The recorded provider misread its file's pound signs as U+FFFD, and sent the low byte of that.
            sent = value.display, value.display.replace("£", omm.Rmtes(b"\xfd"))
            assert ours.enum(field.fid, number).display in sent, field.acronym

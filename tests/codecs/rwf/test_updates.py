"""Updates with every kind of header, and fields that are read one by one."""

import random
from decimal import Decimal
from functools import partial

import pytest
from hypothesis import given
from hypothesis import strategies as st

import omm
from omm.codecs import WireError
from omm.codecs.rwf import Decoder, encode
from tests.codecs.rwf.rig import dictionary_of

TYPES = omm.DataType.REAL, omm.DataType.UINT, omm.DataType.RMTES_STRING, omm.DataType.TIME
FIDS = 1, 2, 3, 257, 258, -255
DICTIONARY = dictionary_of(dict(zip(FIDS, TYPES * 2, strict=False)))
MEMBERS = {
    "stream_id": [5, 70_000, 2**31 - 1, -1, -(2**31)],
    "seq_num": [0, 2**32 - 1],
    "conflation_count": [2, 300],
    "permission_data": [b"", b"\x03\x01", bytes(200)],
    "name": ["", "IBM.N", "é", "N" * 130],
    "service_id": [0, 253, 254, 65535],
    "name_type": [1, 3],
    "filter": [7],
    "extended_header": [b"x"],
    "post_user": [(1, 2)],
    **{switch: [True] for switch in ("do_not_cache", "do_not_conflate", "do_not_ripple", "discardable")},
}


def outcome(decode, data):
    try:
        message = decode(data)
    except WireError as error:
        return str(error)
    return repr(message), message.fields.number


def test_an_update_reads_the_same_by_its_services_dictionary_even_if_damaged():
    chance = random.Random(1)
    for _ in range(500):
        fields = omm.FieldList.from_ids({1: Decimal("1.5"), 2: 7}, DICTIONARY, chance.choice([None, 79, -2]))
        payload = chance.choice([fields, omm.Map([omm.MapEntry(omm.MapAction.ADD, b"k", fields)])])
        members = {name: chance.choice(values) for name, values in MEMBERS.items() if chance.random() < 0.3}
        data = bytearray(encode(omm.Update(payload=payload, **members)))
        for _ in range(4):
            usual = Decoder({1: DICTIONARY}).decode
            own = partial(Decoder({}).decode, standard=DICTIONARY)
            assert outcome(usual, bytes(data)) == outcome(own, bytes(data))
            data[chance.randrange(len(data))] = chance.choice(
                [0, 1, 3, 9, 0x80, 0xFE, 0xFF, chance.randrange(256)]
            )


@given(st.lists(st.tuples(st.sampled_from(FIDS), st.lists(st.integers(0, 3), max_size=5).map(bytes))))
def test_a_field_is_found_among_repeats_and_values_that_look_like_its_id(entries):
    body = b"".join(fid.to_bytes(2, signed=True) + bytes([len(data)]) + data for fid, data in entries)
    data = encode(omm.Update(payload=omm.FieldList()))[:-2] + len(entries).to_bytes(2) + body
    decoder = Decoder({1: DICTIONARY})
    values = decoder.decode(data).fields.by_id()
    assert list(values) == list(dict(entries))
    for fid in FIDS:
        for key in fid, DICTIONARY[fid].acronym:
            if fid in values:
                assert repr(decoder.decode(data).fields[key]) == repr(values[fid])
            else:
                with pytest.raises(KeyError):
                    decoder.decode(data).fields[key]

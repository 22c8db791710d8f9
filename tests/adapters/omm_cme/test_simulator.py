"""The simulator's packets against CME's own schemas, of every version."""

import pytest

import omm
from omm.cli.main import main
from omm_cme.protocol import OWN_SCHEMA, PACKET
from omm_sbe.capture import read_capture
from omm_sbe.schema import load_schema
from tests.adapters.omm_cme.packets import packet
from tests.adapters.omm_sbe.encoding import Codec
from tests.support.helpers import books, capture, messages

# The templates that had these jobs while prices had seven decimals.
OLD = {46: 32, 48: 42, 49: 33, 50: 34, 51: 35, 52: 38, 54: 27, 55: 41, 56: 29}


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    path = tmp_path_factory.mktemp("cme") / "sim.pcap"
    assert main(["sim", "cme", "--out", str(path), "--seconds", "3", "--gap", "1", "--dead-line", "B"]) == 0
    return path


def venue_schema(shared, version):
    return shared / f"sbe/schemas/cme-mdp3-v{version}.xml"


def outcome(source):
    prices = [each.fields.to_dict() for each in messages(source, "ESH7", "MarketPrice")]
    prices = [{name: value for name, value in each.items() if name != "TRADE_ID"} for each in prices]
    return [(book.item, book.state.ok, book.bids, book.asks) for book in books(source)], prices


def test_each_field_of_our_schema_is_where_version_9_has_it(shared):
    def layout(block):
        fields = {
            each.id: (
                each.name,
                each.exponent,
                [(s.offset, s.type.size) for s in each.slots() if s.type.size],
            )
            for each in block.fields
        }
        return block.block_length, [(group.id, group.dimension.size) for group in block.groups], fields

    theirs = load_schema(venue_schema(shared, 9))
    for number, template in load_schema(OWN_SCHEMA).templates.items():
        twin = theirs.templates[number]
        for ours, other in [(template, twin), *zip(template.groups, twin.groups, strict=True)]:
            assert layout(ours)[:2] == layout(other)[:2]
            assert all(layout(other)[2][tag] == each for tag, each in layout(ours)[2].items())


def test_every_instrument_recovers_from_the_gap(simulated):
    every = books(f"cme:{simulated}")
    last = {book.item: book for book in every}
    assert len(last) == 8
    assert all(book.state.ok for book in last.values())
    assert any("were lost" in book.state.text for book in every)


def as_version(datagrams, ours, schema):
    """The same messages in another schema's templates, with nulls or zeros for the fields that we leave out."""
    codec = Codec(schema)

    def filled(block, given):
        made = {}
        for field in block.fields:
            if field.constant is None and given.get(field.name) is not None:
                value = given[field.name]
                if field.simple.kind == "enum":  # Their names differ between versions.
                    value = field.simple.names[value.encode() if isinstance(value, str) else value]
                elif field.simple.kind == "set":
                    value = [name for name, bit in field.simple.values.items() if value >> bit & 1]
                made[field.name] = value
            elif field.constant is None and not field.type.optional:
                made[field.name] = "" if field.exponent is None and field.simple.encoding else 0
        return made | {
            each.name: [filled(each, row) for row in given.get(each.name, ())] for each in block.groups
        }

    for time, line, payload in datagrams:
        at, made = PACKET.size, []
        while at < len(payload):
            message, at = ours.decode(payload, at + 2)
            number = (
                message.template_id if message.template_id in schema.templates else OLD[message.template_id]
            )
            body = codec.encode(number, filled(schema.templates[number], message.fields))
            made.append((len(body) + 2).to_bytes(2, "little") + body)
        yield time, line, packet(*PACKET.unpack_from(payload), made)


@pytest.mark.parametrize("version", [5, 6, 9, 13])
def test_every_version_of_the_venues_schema_gives_the_same_books_and_prices(
    shared, simulated, tmp_path, version
):
    schema, ours = venue_schema(shared, version), Codec(load_schema(OWN_SCHEMA))
    path = capture(tmp_path / "other.pcap", as_version(read_capture(simulated), ours, load_schema(schema)))
    assert outcome(f"cme:{path}?schema={schema}") == outcome(f"cme:{simulated}")


def test_every_listed_instrument_has_a_snapshot_at_once():
    assert set(omm.frames.snapshot("sim:cme")["state"]) == {"Ok"}


def test_as_a_source_it_has_an_ok_list_and_refuses_an_unknown_name():
    with omm.Consumer("sim:cme") as consumer:
        images = consumer.snapshot(["ESH7 C6000", "NONE"])
        (row,) = consumer.snapshot(["ESH7 C6000"], domain="ReferenceData")["ESH7 C6000"].payload
    assert images["NONE"].state.code == omm.StateCode.NOT_FOUND
    assert (row.value["BOOK_DEPTH"], row.value["STRIKE_PRC"], str(row.value["PUTCALLIND"])) == (
        3,
        600000,
        "CALL",
    )

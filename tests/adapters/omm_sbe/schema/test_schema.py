import re

import pytest

from omm_sbe.schema import SchemaError, load_schema
from omm_sbe.schema import files as schema_files
from tests.adapters.omm_sbe.schemas import (
    CONSTANT,
    FLAT,
    FRAMING,
    HEADER_MEMBERS,
    TYPES,
    composite,
    field,
    load,
    xml,
)


def test_every_venue_schema_loads(shared):
    found = {path.stem: load_schema(path) for path in (shared / "sbe/schemas").glob("*.xml")}
    assert len(found) >= 8
    for name, schema in found.items():
        assert name.endswith(f"-v{schema.version}")
        assert schema.templates


def test_reference_schemas_load_unless_they_are_the_faulty_ones(shared):
    paths = [path for path in (shared / "sbe/reference-schemas").rglob("*.xml") if path.name != "common.xml"]
    assert len(paths) > 60
    for path in paths:
        if re.match(r"error-handler-|cyclic-|.*-invalid\.xml", path.name):
            with pytest.raises(SchemaError, match=rf"^{re.escape(str(path))}:\d+: <\w+ [^>]+>: .+$"):
                load_schema(path)
        else:
            assert load_schema(path).templates


def test_lookup_by_name_and_by_tag():
    schema = load(FLAT, TYPES, version=2, message='semanticType="X"')
    template = schema.template("M")
    assert template is schema.template(1) is schema.templates[1]
    assert (template.block_length, template.semantic_type) == (13, "X")
    assert template.field(55) is template.field("symbol")
    assert template.field(270) is template.group("seq") is None
    price = template.group(268).field(270)
    assert (price.offset, price.exponent, price.null, price.constant) == (1, -4, -(2**63), None)
    assert (template.field("seq").null, template.field("seq").exponent) == (2**32 - 1, None)
    assert (template.field("symbol").null, template.field("kind").constant) == (bytes(4), b"S")
    with pytest.raises(SchemaError, match="no template 'N'"):
        schema.template("N")


def doubling(levels):
    return composite("C0", a="uint8").replace("/>", ' presence="constant">1</type>') + "".join(
        f'<composite name="C{n + 1}"><ref name="a" type="C{n}"/><ref name="b" type="C{n}"/></composite>'
        for n in range(levels)
    )


def chain(order):
    links = (f'<composite name="C{n + 1}"><ref name="a" type="C{n}"/></composite>' for n in order)
    return composite("C0", a="uint8") + "".join(links)


@pytest.mark.parametrize(
    ("types", "expected"),
    [
        ('<union name="U"/>', "<union U>: not supported inside <types>"),
        ('<composite name="C"><group name="g"/></composite>', "<group g>: not supported inside <composite>"),
        ('<composite name="C"/>', "<composite C>: a composite needs a member"),
        ('<type name="T" primitiveType="int128"/>', "<type T>: unknown primitiveType 'int128'"),
        ('<type name="T"/>', "<type T>: the attribute primitiveType is missing"),
        ('<type name="T" primitiveType="char" length="-1"/>', "length must be a whole number"),
        ('<type name="T" primitiveType="char" length="99999999"/>', "longer than 65535"),
        ('<type name="T" primitiveType="uint8" nullValue="256"/>', "'256' is not a valid uint8"),
        ('<type name="T" primitiveType="char" presence="maybe"/>', "presence must be"),
        ('<type name="T" primitiveType="char" characterEncoding="hex"/>', "unknown characterEncoding"),
        ('<type name="T" primitiveType="char" characterEncoding="idna"/>', "unknown characterEncoding"),
        ('<type name="T" primitiveType="char" length="1" presence="constant">AB</type>', "must fit"),
        ('<enum name="E" encodingType="float"/>', "<enum E>: encodingType must be"),
        ('<enum name="E" encodingType="E"/>', "<enum E>: the type E refers to itself"),
        ('<set name="S" encodingType="int8"/>', "<set S>: encodingType must be an unsigned"),
        (
            '<set name="S" encodingType="uint8"><choice name="c">8</choice></set>',
            "<choice c>: a uint8 has no",
        ),
        ('<type name="T" primitiveType="int8"></typo>', "<type>: bad XML at column"),
        pytest.param(doubling(60), "1024 values", id="doubling"),
        pytest.param(chain(range(2000)), "nested more than 16", id="chain"),
        pytest.param(chain(reversed(range(2000))), "nested more than 16", id="reversed chain"),
        pytest.param('<composite name="C">' * 5000, "nested more than 32", id="deep"),
    ],
)
def test_a_bad_type_is_named_with_its_line(types, expected):
    with pytest.raises(SchemaError, match=rf"s\.xml:3: .*{re.escape(expected)}"):
        load("", types)


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        (field("a", "Nope"), "<field a>: unknown type 'Nope'"),
        (field("a", "int32") + field("b", "int8", 'offset="3"'), "<field b>: offset 3 overlaps"),
        (field("a", "int8") * 2, "<field a>: this name is used twice"),
        (field("a", "int8", 'sinceVersion="1"'), "<field a>: sinceVersion 1 is later"),
        (field("a", "int8", 'presence="constant"'), "<field a>: a constant needs a value"),
        (field("a", "int8", 'presence="constant" valueRef="int8.X"'), "names no enum value"),
        ('<group name="g" id="2"/>' + field("a", "int8"), "<field a>: out of order"),
        (
            f'<group name="g" id="2" blockLength="1">{field("a", "int16")}</group>',
            "<group g>: blockLength is",
        ),
        ('<data name="d" id="2" type="groupSizeEncoding"/>', "<data d>: the type groupSizeEncoding needs"),
        ('<group name="g" id="2">' * 17 + "</group>" * 17, "<group g>: groups are nested more than 16"),
        (field("a&#10;&#x9b;2J", "int8"), r"<field a\n\x9b2J>: a name is"),
    ],
)
def test_a_bad_message_is_named_with_its_line(body, expected):
    with pytest.raises(SchemaError, match=rf"s\.xml:4: .*{re.escape(expected)}"):
        load(body)


def test_a_block_must_fit_the_header():
    framing = composite("messageHeader", **HEADER_MEMBERS | {"blockLength": "uint8"})
    with pytest.raises(SchemaError, match="<message M>: 256 does not fit in blockLength"):
        load(framing=framing, message='blockLength="256"')


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("utf-16-be"),
        lambda text: text.encode("utf-32"),
        lambda text: text.replace("UTF-8", "UTF-16").encode(),
        lambda text: text.replace("\n", "\r\n").encode(),
        lambda text: ("\n  " + text + "\x1a").encode(),
        lambda text: text.encode("cp1252"),
        lambda text: text.replace("?>", "?><!DOCTYPE xml>").encode(),
    ],
)
def test_a_file_loads_the_same_however_it_was_saved(tmp_path, save):
    (tmp_path / "s.xml").write_bytes(save(xml(field("k", "K"), CONSTANT.format("AB"))))
    assert load_schema(tmp_path / "s.xml").template(1).field("k").constant == b"AB"


@pytest.mark.parametrize(("before", "after"), [("", ""), ("\n\n", "\x1a")])
@pytest.mark.parametrize(
    ("code_page", "value"),
    [("Shift_JIS", "東証"), ("GBK", "上海"), ("EUC-KR", "한국"), ("windows-1252", "\xe9")],
)
def test_a_constant_is_read_in_the_declared_code_page(tmp_path, code_page, value, before, after):
    constant = (
        f'<type name="K" primitiveType="char" presence="constant" characterEncoding="UTF-8">{value}</type>'
    )
    text = before + xml(field("k", "K"), constant).replace("UTF-8", code_page, 1) + after
    (tmp_path / "s.xml").write_bytes(text.encode(code_page))
    assert load_schema(tmp_path / "s.xml").template(1).field("k").constant == value.encode()


def test_a_value_in_an_undeclared_code_page_is_not_guessed(tmp_path):
    path, text = tmp_path / "s.xml", xml(field("k", "K"), CONSTANT.format("\xe9"))
    path.write_bytes(b"\n\n" + text.encode("cp1252"))
    with pytest.raises(SchemaError, match=r":5: <type K>: .*save the file as UTF-8"):
        load_schema(path)
    path.write_bytes(text.replace("UTF-8", "windows-1252").encode("cp1252"))
    assert load_schema(path).template(1).field("k").constant == b"\xe9"


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (b"\xd4\xc3\xb2\xa1\x02\x00\x04\x00", "bad XML"),
        (b"<html/>", "<html>: not an SBE schema"),
        (b'<?xml version="1.0" encoding="runes"?><a/>', "unknown encoding 'runes'"),
        (b'<!DOCTYPE a [<!ENTITY x "y">]><a>&x;</a>', "<!DOCTYPE>: DTDs and entities"),
        (b'<!DOCTYPE a SYSTEM "a.dtd"><a/>', "<!DOCTYPE>: DTDs and entities"),
    ],
)
def test_what_is_no_schema(tmp_path, content, expected):
    (tmp_path / "s.xml").write_bytes(content)
    with pytest.raises(SchemaError, match=f"s.xml:1: .*{expected}"):
        load_schema(tmp_path / "s.xml")


def test_files_that_cannot_be_read(tmp_path):
    for path in tmp_path / "missing.xml", tmp_path, "a\0b":
        with pytest.raises(SchemaError, match="cannot read the schema"):
            load_schema(path)
    (tmp_path / "empty.xml").touch()
    with pytest.raises(SchemaError, match="the file is empty"):
        load_schema(tmp_path / "empty.xml")
    (tmp_path / "big.xml").write_bytes(b" " * (schema_files.MAX_BYTES + 1))
    with pytest.raises(SchemaError, match="larger than 4 MiB"):
        load_schema(tmp_path / "big.xml")


def include(href):
    return f'<xi:include xmlns:xi="http://www.w3.org/2001/XInclude" href="{href}"/>'


def load_files(folder, first, files):
    for name, text in {"s.xml": xml(field("a", "T"), first, framing=""), **files}.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text)
    return load_schema(folder / "s.xml")


def test_includes_are_relative_to_the_file_that_names_them(tmp_path):
    files = {
        "my types/a.xml": f"<types>{FRAMING}{include('b.xml')}</types>",
        "my types/b.xml": '<type name="T" primitiveType="int32"/>',
    }
    assert load_files(tmp_path, include("my%20types/a.xml"), files).template(1).block_length == 4


@pytest.mark.parametrize(
    ("first", "files", "expected"),
    [
        (include("a.xml"), {}, r"s.xml:3: <include>: .*a.xml: cannot read"),
        (include("a.xml"), {"a.xml": "<types>\n<type/></types>"}, r"a.xml:2: <type>"),
        (include("a.xml"), {"a.xml": f"<types>{include('s.xml')}</types>"}, "includes itself"),
        (include("."), {}, "not a regular file"),
        (include("file:a.xml"), {"a.xml": "<types/>"}, "only local files"),
        (include("a.xml") * 64, {"a.xml": "<types/>"}, "more than 64 files"),
        (include("0"), {str(n): f"<types>{include(n + 1)}</types>" for n in range(12)}, "more than 8 deep"),
    ],
    ids=["missing", "faulty", "cycle", "folder", "url", "many", "deep"],
)
def test_bad_includes(tmp_path, first, files, expected):
    with pytest.raises(SchemaError, match=expected):
        load_files(tmp_path, first, files)


def test_a_schema_is_parsed_again_only_when_one_of_its_files_changes(tmp_path):
    path, included = tmp_path / "schema.xml", tmp_path / "types.xml"
    path.write_text(xml(field("x", "Count")).replace("<types>", '<include href="types.xml"/><types>', 1))
    included.write_text('<types><type name="Count" primitiveType="uint16"/></types>')
    first = load_schema(path)
    assert load_schema(path) is first
    included.write_text(included.read_text().replace("uint16", "uint32"))
    assert [each.template(1).block_length for each in (first, load_schema(path))] == [2, 4]
    included.unlink()
    with pytest.raises(SchemaError, match="cannot read the schema"):
        load_schema(path)

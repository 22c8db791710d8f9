"""Small SBE schemas, written inline."""

import struct
import tempfile
from pathlib import Path

from omm_sbe.schema import load_schema


def composite(name, **members):
    inner = "".join(f'<type name="{key}" primitiveType="{value}"/>' for key, value in members.items())
    return f'<composite name="{name}">{inner}</composite>'


HEADER_MEMBERS = dict.fromkeys(["blockLength", "templateId", "schemaId", "version"], "uint16")
COUNTS = {"numGroups": "uint8", "numVarDataFields": "uint8"}
DATA = """<composite name="varDataEncoding"><type name="length" primitiveType="uint8"/>
<type name="varData" primitiveType="uint8" length="0"/></composite>""".replace("\n", "")
FRAMING = (
    composite("messageHeader", **HEADER_MEMBERS)
    + composite("groupSizeEncoding", blockLength="uint16", numInGroup="uint16")
    + DATA
)
COUNTED_FRAMING = (
    composite("messageHeader", **HEADER_MEMBERS, **COUNTS)
    + composite("groupSizeEncoding", blockLength="uint16", numInGroup="uint16", **COUNTS)
    + DATA
)


def xml(body="", types="", *, version=0, framing=FRAMING, root="", message=""):
    """Schema 9 with one message, M, of id 1. `types` starts on line 3, and a one-line `body` is on line 4."""
    return (
        f'<?xml version="1.0" encoding="UTF-8"?>\n<messageSchema id="9" version="{version}" {root}>\n'
        f"<types>{framing}{types}</types>\n"
        f'<message name="M" id="1" {message}>{body}</message>\n</messageSchema>\n'
    )


def load(*args, **options):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "s.xml")
        path.write_text(xml(*args, **options), encoding="utf-8")
        return load_schema(path)


def field(name, type_, more="", tag=1):
    return f'<field name="{name}" id="{tag}" type="{type_}" {more}/>'


def message(block, tail=b"", version=0, order="<"):
    return struct.pack(order + "4H", len(block), 1, 9, version) + block + tail


def group(length, *entries):
    return struct.pack("<HH", length, len(entries)) + b"".join(entries)


TYPES = """
<type name="Text" primitiveType="char" length="4"/>
<enum name="Side" encodingType="char">
  <validValue name="BUY">B</validValue><validValue name="SELL">S</validValue>
</enum>
<set name="Flags" encodingType="uint8">
  <choice name="low">0</choice><choice name="mid">2</choice><choice name="top">7</choice>
</set>
<composite name="Price">
  <type name="mantissa" primitiveType="int64" presence="optional"/>
  <type name="exponent" primitiveType="int8" presence="constant">-4</type>
</composite>
<composite name="Date">
  <type name="year" primitiveType="uint16"/><type name="day" primitiveType="uint8" offset="3"/>
</composite>
"""
# These groups have no groups or data of their own.
FLAT = """
<field name="seq" id="34" type="uint32"/>
<field name="symbol" id="55" type="Text"/>
<field name="kind" id="167" type="Side" presence="constant" valueRef="Side.SELL"/>
<field name="date" id="75" type="Date"/>
<field name="flags" id="18" type="Flags" sinceVersion="1"/>
<group name="fees" id="136"><field name="fee" id="137" type="int16"/></group>
<group name="orders" id="268">
  <field name="side" id="54" type="Side"/>
  <field name="price" id="270" type="Price"/>
  <field name="size" id="271" type="int32" presence="optional" sinceVersion="1"/>
</group>
<group name="notes" id="33" sinceVersion="2"><field name="code" id="58" type="uint8"/></group>
"""
NESTED = (
    FLAT.replace(
        'presence="optional" sinceVersion="1"/>',
        """presence="optional" sinceVersion="1"/>
        <group name="fills" id="1362"><field name="qty" id="1365" type="uint8"/></group>
        <data name="memo" id="5149" type="varDataEncoding"/>""",
    )
    + '<data name="blob" id="96" type="varDataEncoding" sinceVersion="1"/>'
)
CONSTANT = '<type name="K" primitiveType="char" presence="constant" description="caf\xe9 \u2019">{}</type>'

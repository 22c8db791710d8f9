<?xml version="1.0" encoding="UTF-8"?>
<sbe:messageSchema xmlns:sbe="http://fixprotocol.io/2016/sbe" package="tinyx" id="7" version="0" byteOrder="littleEndian">
  <types>
    <composite name="messageHeader">
      <type name="blockLength" primitiveType="uint16"/>
      <type name="templateId" primitiveType="uint16"/>
      <type name="schemaId" primitiveType="uint16"/>
      <type name="version" primitiveType="uint16"/>
    </composite>
    <composite name="groupSizeEncoding">
      <type name="blockLength" primitiveType="uint16"/>
      <type name="numInGroup" primitiveType="uint16"/>
    </composite>
    <type name="Text8" primitiveType="char" length="8"/>
  </types>

  <sbe:message name="Book" id="1">
    <field name="Symbol" id="1" type="Text8"/>
    <field name="Time" id="2" type="uint64" description="Nanoseconds since 1970"/>
    <field name="LastPacket" id="3" type="uint32" description="In a snapshot, the last packet that it reflects. 0 for changes"/>
    <field name="Instruments" id="4" type="uint16" description="How many the venue has"/>
    <group name="Levels" id="5">
      <field name="Side" id="6" type="char" description="B or S"/>
      <field name="Price" id="7" type="int64" description="In hundredths"/>
      <field name="Size" id="8" type="uint32" description="0 deletes the level"/>
    </group>
  </sbe:message>
</sbe:messageSchema>

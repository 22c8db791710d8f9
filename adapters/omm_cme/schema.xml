<?xml version="1.0" encoding="UTF-8"?>
<!-- The simulator's part of MDP 3.0, in the wire layout of CME's version 9. What we do not read is left as padding. -->
<sbe:messageSchema xmlns:sbe="http://fixprotocol.io/2016/sbe" package="omm_cme" id="1" version="9" byteOrder="littleEndian">
  <types>
    <composite name="messageHeader">
      <type name="blockLength" primitiveType="uint16"/>
      <type name="templateId" primitiveType="uint16"/>
      <type name="schemaId" primitiveType="uint16"/>
      <type name="version" primitiveType="uint16"/>
    </composite>
    <composite name="groupSizeEncoding">
      <type name="blockLength" primitiveType="uint16"/>
      <type name="numInGroup" primitiveType="uint8"/>
    </composite>
    <composite name="PaddedCount">
      <type name="blockLength" primitiveType="uint16"/>
      <type name="numInGroup" primitiveType="uint8" offset="7"/>
    </composite>
    <!-- Each null is the largest value of its type. -->
    <composite name="Scaled9">
      <type name="mantissa" primitiveType="int64" presence="optional" nullValue="9223372036854775807"/>
      <type name="exponent" primitiveType="int8" presence="constant">-9</type>
    </composite>
    <type name="Count" primitiveType="int32" presence="optional" nullValue="2147483647"/>
    <type name="Serial" primitiveType="uint32" presence="optional"/>
    <type name="Small" primitiveType="int8" presence="optional" nullValue="127"/>
    <type name="Code" primitiveType="uint8" presence="optional"/>
    <type name="Day" primitiveType="uint16" presence="optional"/>
    <type name="Text3" primitiveType="char" length="3"/>
    <type name="Text4" primitiveType="char" length="4"/>
    <type name="Text6" primitiveType="char" length="6"/>
    <type name="Text20" primitiveType="char" length="20"/>
    <type name="IsReset" primitiveType="char" presence="constant">J</type>
    <type name="IsTrade" primitiveType="char" presence="constant">2</type>
    <type name="IsVolume" primitiveType="char" presence="constant">e</type>
    <type name="IsLimits" primitiveType="char" presence="constant">g</type>
  </types>

  <sbe:message name="Reset" id="4" semanticType="X" blockLength="9">
    <field name="TransactTime" id="60" type="uint64"/>
    <field name="MatchEventIndicator" id="5799" type="uint8"/>
    <group name="NoMDEntries" id="268" blockLength="2">
      <field name="MDEntryType" id="269" type="IsReset"/>
      <field name="ApplID" id="1180" type="int16"/>
    </group>
  </sbe:message>

  <sbe:message name="Heartbeat" id="12" semanticType="0" blockLength="0"/>

  <sbe:message name="Status" id="30" semanticType="f" blockLength="30">
    <field name="TransactTime" id="60" type="uint64"/>
    <field name="SecurityGroup" id="1151" type="Text6"/>
    <field name="Asset" id="6937" type="Text6"/>
    <field name="SecurityID" id="48" type="Count"/>
    <field name="TradeDate" id="75" type="Day"/>
    <field name="MatchEventIndicator" id="5799" type="uint8"/>
    <field name="SecurityTradingStatus" id="326" type="Code"/>
    <field name="HaltReason" id="327" type="uint8"/>
    <field name="SecurityTradingEvent" id="1174" type="uint8"/>
  </sbe:message>

  <sbe:message name="Volume" id="37" semanticType="X" blockLength="11">
    <field name="TransactTime" id="60" type="uint64"/>
    <field name="MatchEventIndicator" id="5799" type="uint8"/>
    <group name="NoMDEntries" id="268" blockLength="16">
      <field name="MDEntrySize" id="271" type="Count"/>
      <field name="SecurityID" id="48" type="int32"/>
      <field name="RptSeq" id="83" type="uint32"/>
      <field name="MDUpdateAction" id="279" type="uint8"/>
      <field name="MDEntryType" id="269" type="IsVolume"/>
    </group>
  </sbe:message>

  <sbe:message name="Book" id="46" semanticType="X" blockLength="11">
    <field name="TransactTime" id="60" type="uint64"/>
    <field name="MatchEventIndicator" id="5799" type="uint8"/>
    <group name="NoMDEntries" id="268" blockLength="32">
      <field name="MDEntryPx" id="270" type="Scaled9"/>
      <field name="MDEntrySize" id="271" type="Count"/>
      <field name="SecurityID" id="48" type="int32"/>
      <field name="RptSeq" id="83" type="uint32"/>
      <field name="NumberOfOrders" id="346" type="Count"/>
      <field name="MDPriceLevel" id="1023" type="uint8"/>
      <field name="MDUpdateAction" id="279" type="uint8"/>
      <field name="MDEntryType" id="269" type="char"/>
    </group>
    <group name="NoOrderIDEntries" id="37705" blockLength="24" dimensionType="PaddedCount">
      <field name="OrderID" id="37" type="uint64"/>
    </group>
  </sbe:message>

  <sbe:message name="Trades" id="48" semanticType="X" blockLength="11">
    <field name="TransactTime" id="60" type="uint64"/>
    <field name="MatchEventIndicator" id="5799" type="uint8"/>
    <group name="NoMDEntries" id="268" blockLength="32">
      <field name="MDEntryPx" id="270" type="Scaled9"/>
      <field name="MDEntrySize" id="271" type="Count"/>
      <field name="SecurityID" id="48" type="int32"/>
      <field name="RptSeq" id="83" type="uint32"/>
      <field name="NumberOfOrders" id="346" type="Count"/>
      <field name="AggressorSide" id="5797" type="Code"/>
      <field name="MDUpdateAction" id="279" type="uint8"/>
      <field name="MDEntryType" id="269" type="IsTrade"/>
      <field name="MDTradeEntryID" id="37711" type="Serial"/>
    </group>
    <group name="NoOrderIDEntries" id="37705" blockLength="16" dimensionType="PaddedCount">
      <field name="OrderID" id="37" type="uint64"/>
    </group>
  </sbe:message>

  <sbe:message name="DailyStatistics" id="49" semanticType="X" blockLength="11">
    <field name="TransactTime" id="60" type="uint64"/>
    <field name="MatchEventIndicator" id="5799" type="uint8"/>
    <group name="NoMDEntries" id="268" blockLength="32">
      <field name="MDEntryPx" id="270" type="Scaled9"/>
      <field name="MDEntrySize" id="271" type="Count"/>
      <field name="SecurityID" id="48" type="int32"/>
      <field name="RptSeq" id="83" type="uint32"/>
      <field name="TradingReferenceDate" id="5796" type="Day"/>
      <field name="SettlPriceType" id="731" type="uint8"/>
      <field name="MDUpdateAction" id="279" type="uint8"/>
      <field name="MDEntryType" id="269" type="char"/>
    </group>
  </sbe:message>

  <sbe:message name="Limits" id="50" semanticType="X" blockLength="11">
    <field name="TransactTime" id="60" type="uint64"/>
    <field name="MatchEventIndicator" id="5799" type="uint8"/>
    <group name="NoMDEntries" id="268" blockLength="32">
      <field name="HighLimitPrice" id="1149" type="Scaled9"/>
      <field name="LowLimitPrice" id="1148" type="Scaled9"/>
      <field name="MaxPriceVariation" id="1143" type="Scaled9"/>
      <field name="SecurityID" id="48" type="int32"/>
      <field name="RptSeq" id="83" type="uint32"/>
      <field name="MDEntryType" id="269" type="IsLimits"/>
    </group>
  </sbe:message>

  <sbe:message name="SessionStatistics" id="51" semanticType="X" blockLength="11">
    <field name="TransactTime" id="60" type="uint64"/>
    <field name="MatchEventIndicator" id="5799" type="uint8"/>
    <group name="NoMDEntries" id="268" blockLength="24">
      <field name="MDEntryPx" id="270" type="Scaled9"/>
      <field name="SecurityID" id="48" type="int32"/>
      <field name="RptSeq" id="83" type="uint32"/>
      <field name="OpenCloseSettlFlag" id="286" type="Code"/>
      <field name="MDUpdateAction" id="279" type="uint8"/>
      <field name="MDEntryType" id="269" type="char"/>
      <field name="MDEntrySize" id="271" type="Count"/>
    </group>
  </sbe:message>

  <sbe:message name="Snapshot" id="52" semanticType="W" blockLength="59">
    <field name="LastMsgSeqNumProcessed" id="369" type="uint32"/>
    <field name="TotNumReports" id="911" type="Serial"/>
    <field name="SecurityID" id="48" type="int32"/>
    <field name="RptSeq" id="83" type="uint32"/>
    <field name="TransactTime" id="60" type="uint64"/>
    <field name="LastUpdateTime" id="779" type="uint64"/>
    <field name="TradeDate" id="75" type="Day"/>
    <field name="MDSecurityTradingStatus" id="1682" type="Code"/>
    <field name="HighLimitPrice" id="1149" type="Scaled9"/>
    <field name="LowLimitPrice" id="1148" type="Scaled9"/>
    <field name="MaxPriceVariation" id="1143" type="Scaled9"/>
    <group name="NoMDEntries" id="268" blockLength="22">
      <field name="MDEntryPx" id="270" type="Scaled9"/>
      <field name="MDEntrySize" id="271" type="Count"/>
      <field name="NumberOfOrders" id="346" type="Count"/>
      <field name="MDPriceLevel" id="1023" type="Small"/>
      <field name="TradingReferenceDate" id="5796" type="Day"/>
      <field name="OpenCloseSettlFlag" id="286" type="Code"/>
      <field name="SettlPriceType" id="731" type="uint8"/>
      <field name="MDEntryType" id="269" type="char"/>
    </group>
  </sbe:message>

  <sbe:message name="Future" id="54" semanticType="d" blockLength="216">
    <field name="MatchEventIndicator" id="5799" type="uint8"/>
    <field name="TotNumReports" id="911" type="Serial"/>
    <field name="SecurityUpdateAction" id="980" type="char"/>
    <field name="LastUpdateTime" id="779" type="uint64"/>
    <field name="MDSecurityTradingStatus" id="1682" type="Code"/>
    <field name="ApplID" id="1180" type="int16"/>
    <field name="SecurityExchange" id="207" type="Text4" offset="19"/>
    <field name="SecurityGroup" id="1151" type="Text6"/>
    <field name="Asset" id="6937" type="Text6"/>
    <field name="Symbol" id="55" type="Text20"/>
    <field name="SecurityID" id="48" type="int32"/>
    <field name="SecurityType" id="167" type="Text6"/>
    <field name="CFICode" id="461" type="Text6"/>
    <field name="Currency" id="15" type="Text3" offset="76"/>
    <field name="MinPriceIncrement" id="969" type="Scaled9" offset="91"/>
    <field name="DisplayFactor" id="9787" type="Scaled9"/>
    <field name="UnitOfMeasureQty" id="1147" type="Scaled9" offset="140"/>
    <group name="NoEvents" id="864" blockLength="9">
      <field name="EventType" id="865" type="uint8"/>
      <field name="EventTime" id="1145" type="uint64"/>
    </group>
    <group name="NoMDFeedTypes" id="1141" blockLength="4">
      <field name="MDFeedType" id="1022" type="Text3"/>
      <field name="MarketDepth" id="264" type="int8"/>
    </group>
    <group name="NoInstAttrib" id="870" blockLength="4">
      <field name="InstAttribValue" id="872" type="uint32"/>
    </group>
    <group name="NoLotTypeRules" id="1234" blockLength="5">
      <field name="LotType" id="1093" type="int8"/>
    </group>
  </sbe:message>

  <sbe:message name="Option" id="55" semanticType="d" blockLength="213">
    <field name="MatchEventIndicator" id="5799" type="uint8"/>
    <field name="TotNumReports" id="911" type="Serial"/>
    <field name="SecurityUpdateAction" id="980" type="char"/>
    <field name="LastUpdateTime" id="779" type="uint64"/>
    <field name="MDSecurityTradingStatus" id="1682" type="Code"/>
    <field name="ApplID" id="1180" type="int16"/>
    <field name="SecurityExchange" id="207" type="Text4" offset="19"/>
    <field name="SecurityGroup" id="1151" type="Text6"/>
    <field name="Asset" id="6937" type="Text6"/>
    <field name="Symbol" id="55" type="Text20"/>
    <field name="SecurityID" id="48" type="int32"/>
    <field name="SecurityType" id="167" type="Text6"/>
    <field name="CFICode" id="461" type="Text6"/>
    <field name="PutOrCall" id="201" type="uint8"/>
    <field name="Currency" id="15" type="Text3" offset="77"/>
    <field name="StrikePrice" id="202" type="Scaled9"/>
    <field name="MinPriceIncrement" id="969" type="Scaled9" offset="111"/>
    <field name="DisplayFactor" id="9787" type="Scaled9" offset="127"/>
    <field name="UnitOfMeasureQty" id="1147" type="Scaled9" offset="169"/>
    <group name="NoEvents" id="864" blockLength="9">
      <field name="EventType" id="865" type="uint8"/>
      <field name="EventTime" id="1145" type="uint64"/>
    </group>
    <group name="NoMDFeedTypes" id="1141" blockLength="4">
      <field name="MDFeedType" id="1022" type="Text3"/>
      <field name="MarketDepth" id="264" type="int8"/>
    </group>
    <group name="NoInstAttrib" id="870" blockLength="4">
      <field name="InstAttribValue" id="872" type="uint32"/>
    </group>
    <group name="NoLotTypeRules" id="1234" blockLength="5">
      <field name="LotType" id="1093" type="int8"/>
    </group>
    <group name="NoUnderlyings" id="711" blockLength="24">
      <field name="UnderlyingSecurityID" id="309" type="int32"/>
    </group>
    <group name="NoRelatedInstruments" id="1647" blockLength="24">
      <field name="RelatedSecurityID" id="1650" type="int32"/>
    </group>
  </sbe:message>

  <sbe:message name="Spread" id="56" semanticType="d" blockLength="195">
    <field name="MatchEventIndicator" id="5799" type="uint8"/>
    <field name="TotNumReports" id="911" type="Serial"/>
    <field name="SecurityUpdateAction" id="980" type="char"/>
    <field name="LastUpdateTime" id="779" type="uint64"/>
    <field name="MDSecurityTradingStatus" id="1682" type="Code"/>
    <field name="ApplID" id="1180" type="int16"/>
    <field name="SecurityExchange" id="207" type="Text4" offset="19"/>
    <field name="SecurityGroup" id="1151" type="Text6"/>
    <field name="Asset" id="6937" type="Text6"/>
    <field name="Symbol" id="55" type="Text20"/>
    <field name="SecurityID" id="48" type="int32"/>
    <field name="SecurityType" id="167" type="Text6"/>
    <field name="CFICode" id="461" type="Text6"/>
    <field name="Currency" id="15" type="Text3" offset="76"/>
    <field name="MinPriceIncrement" id="969" type="Scaled9" offset="94"/>
    <field name="DisplayFactor" id="9787" type="Scaled9"/>
    <group name="NoEvents" id="864" blockLength="9">
      <field name="EventType" id="865" type="uint8"/>
      <field name="EventTime" id="1145" type="uint64"/>
    </group>
    <group name="NoMDFeedTypes" id="1141" blockLength="4">
      <field name="MDFeedType" id="1022" type="Text3"/>
      <field name="MarketDepth" id="264" type="int8"/>
    </group>
    <group name="NoInstAttrib" id="870" blockLength="4">
      <field name="InstAttribValue" id="872" type="uint32"/>
    </group>
    <group name="NoLotTypeRules" id="1234" blockLength="5">
      <field name="LotType" id="1093" type="int8"/>
    </group>
    <group name="NoLegs" id="555" blockLength="18">
      <field name="LegSecurityID" id="602" type="int32"/>
      <field name="LegSide" id="624" type="uint8"/>
      <field name="LegRatioQty" id="623" type="int8"/>
    </group>
  </sbe:message>
</sbe:messageSchema>

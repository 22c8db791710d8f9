<?xml version="1.0" encoding="UTF-8"?>
<!-- The wire layout of the FX Matching feed. Fields are packed, with no padding. -->
<sbe:messageSchema xmlns:sbe="http://fixprotocol.io/2016/sbe" package="omm_trfx" id="101" version="1" byteOrder="littleEndian">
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
  </types>

  <types>
    <type name="Text3" primitiveType="char" length="3"/>
    <type name="Text16" primitiveType="char" length="16"/>
    <type name="Channel18" primitiveType="int16" presence="constant">18</type>
    <!-- The null is the largest int64, where the standard has the smallest. -->
    <composite name="Scaled9OrNull">
      <type name="mantissa" primitiveType="int64" presence="optional" nullValue="9223372036854775807"/>
      <type name="exponent" primitiveType="int8" presence="constant">-9</type>
    </composite>
    <composite name="CalendarDate">
      <type name="year" primitiveType="uint16" presence="optional"/>
      <type name="month" primitiveType="uint8" presence="optional"/>
      <type name="day" primitiveType="uint8" presence="optional"/>
    </composite>
    <composite name="Duration">
      <type name="hour" primitiveType="uint8" presence="optional"/>
      <type name="minute" primitiveType="uint8" presence="optional"/>
      <type name="second" primitiveType="uint8" presence="optional"/>
      <type name="millisecond" primitiveType="uint16" presence="optional"/>
    </composite>
  </types>

  <types>
    <enum name="ContractKind" encodingType="int8">
      <validValue name="FXSPOT">0</validValue>
      <validValue name="FXNDF">1</validValue>
      <validValue name="FXFWD">2</validValue>
      <validValue name="FXSWAP">3</validValue>
      <validValue name="FXNDS">4</validValue>
      <validValue name="INVALID">127</validValue>
    </enum>
    <enum name="DefinitionChange" encodingType="char">
      <validValue name="ADD">A</validValue>
      <validValue name="DELETE">D</validValue>
      <validValue name="MODIFY">M</validValue>
      <validValue name="NOCHANGE">N</validValue>
    </enum>
    <enum name="EntryChange" encodingType="int8">
      <validValue name="NEW">0</validValue>
      <validValue name="CHANGE">1</validValue>
      <validValue name="DELETE">2</validValue>
    </enum>
    <enum name="EntryKind" encodingType="char">
      <validValue name="BID">0</validValue>
      <validValue name="OFFER">1</validValue>
      <validValue name="TRADE">2</validValue>
      <validValue name="OPENING_PRICE">4</validValue>
      <validValue name="SETTLEMENT_PRICE">6</validValue>
      <validValue name="TRADING_SESSION_HIGH_PRICE">7</validValue>
      <validValue name="TRADING_SESSION_LOW_PRICE">8</validValue>
      <validValue name="TRADE_VOLUME">B</validValue>
      <validValue name="OPEN_INTEREST">C</validValue>
      <validValue name="IMPLIED_BID">E</validValue>
      <validValue name="IMPLIED_OFFER">F</validValue>
      <validValue name="EMPTY_BOOK">J</validValue>
      <validValue name="SESSION_HIGH_BID">N</validValue>
      <validValue name="SESSION_LOW_OFFER">O</validValue>
      <validValue name="FIXING_PRICE">W</validValue>
      <validValue name="ELECTRONIC_VOLUME">e</validValue>
      <validValue name="THRESHOLD_LIMITS_AND_PRICE_BAND_VARIATION">g</validValue>
    </enum>
    <enum name="QuoteBasis" encodingType="uint8">
      <validValue name="BASE">1</validValue>
      <validValue name="QUOTED">2</validValue>
    </enum>
    <enum name="Taker" encodingType="uint8">
      <validValue name="NONE">0</validValue>
      <validValue name="BUYSIDE">1</validValue>
      <validValue name="SELLSIDE">2</validValue>
    </enum>
  </types>

  <!-- Every feed -->
  <sbe:message id="10" name="AdminHeartbeat" semanticType="0"/>

  <!-- Incremental feed -->
  <sbe:message id="21" name="MDIncrementalRefresh" semanticType="X">
    <field id="48" name="SecurityID" type="int32"/>
    <field id="83" name="RptSeq" type="int64"/>
    <field id="60" name="TransactTime" type="uint64"/>
    <field id="282" name="MDEntryOriginator" type="Text16"/>
    <group id="268" name="NoMDEntries">
      <field id="279" name="MDUpdateAction" type="EntryChange"/>
      <field id="269" name="MDEntryType" type="EntryKind"/>
      <field id="270" name="MDEntryPx" type="Scaled9OrNull"/>
      <field id="271" name="MDEntrySize" type="int64"/>
    </group>
  </sbe:message>

  <!-- Snapshot feed -->
  <sbe:message id="20" name="MDFullRefresh" semanticType="W">
    <field id="369" name="LastMsgSeqNumProcessed" type="int64"/>
    <field id="48" name="SecurityID" type="int32"/>
    <field id="83" name="RptSeq" type="int64"/>
    <field id="60" name="TransactTime" type="uint64"/>
    <field id="282" name="MDEntryOriginator" type="Text16"/>
    <field id="264" name="MarketDepth" type="uint8"/>
    <field id="167" name="SecurityType" type="ContractKind"/>
    <group id="268" name="NoMDEntries">
      <field id="269" name="MDEntryType" type="EntryKind"/>
      <field id="270" name="MDEntryPx" type="Scaled9OrNull"/>
      <field id="271" name="MDEntrySize" type="int64"/>
    </group>
  </sbe:message>

  <!-- Trades feed -->
  <sbe:message id="111" name="MDIncrementalRefreshTrades" semanticType="X">
    <field id="48" name="SecurityID" type="int32"/>
    <field id="75" name="TradeDate" type="CalendarDate"/>
    <field id="282" name="MDEntryOriginator" type="Text16"/>
    <group id="268" name="NoMDEntries">
      <field id="279" name="MDUpdateAction" type="EntryChange" presence="constant" valueRef="EntryChange.NEW"/>
      <field id="269" name="MDEntryType" type="EntryKind" presence="constant" valueRef="EntryKind.TRADE"/>
      <field id="60" name="TransactTime" type="uint64"/>
      <field id="64" name="SettlDate" type="CalendarDate"/>
      <field id="270" name="MDEntryPx" type="Scaled9OrNull"/>
      <field id="271" name="MDEntrySize" type="int64"/>
      <field id="5797" name="AggressorSide" type="Taker"/>
    </group>
  </sbe:message>

  <!-- Definitions feed -->
  <sbe:message id="18" name="SecurityDefinition" semanticType="d">
    <field id="279" name="SecurityUpdateAction" type="DefinitionChange"/>
    <field id="779" name="LastUpdateTime" type="uint64"/>
    <field id="1180" name="ApplID" type="Channel18"/>
    <field id="282" name="MDEntryOriginator" type="Text16"/>
    <field id="55" name="Symbol" type="Text16"/>
    <field id="48" name="SecurityID" type="int32"/>
    <field id="22" name="SecurityIDSource" type="uint32"/>
    <field id="167" name="SecurityType" type="ContractKind"/>
    <field id="64" name="SettlDate" type="CalendarDate"/>
    <field id="30375" name="Currency1" type="Text3"/>
    <field id="30376" name="Currency2" type="Text3"/>
    <field id="30378" name="BasisPoint" type="uint8" presence="optional"/>
    <field id="30379" name="RatePrecision" type="uint8"/>
    <field id="30380" name="RateTerm" type="QuoteBasis"/>
    <field id="30381" name="Currency1AmtDecimals" type="uint8" presence="optional"/>
    <field id="30382" name="Currency2AmtDecimals" type="uint8" presence="optional"/>
    <field id="30433" name="RGTSMDPS" type="uint8"/>
    <field id="30434" name="LEFT_DPS" type="uint8"/>
    <field id="30435" name="RIGHT_DPS" type="uint8"/>
    <field id="30436" name="CLS" type="uint8"/>
    <field id="1143" name="MaxPriceVariation" type="uint64" presence="optional"/>
    <field id="30437" name="SnapshotConflationInterval" type="Duration"/>
    <field id="30438" name="IncRefreshConflationInterval" type="Duration"/>
    <field id="30430" name="TradesFeedConflationInterval" type="Duration"/>
    <field id="30431" name="SecurityDefinitionConflationInterval" type="Duration"/>
    <field id="30439" name="DepthOfBook" type="uint8"/>
    <field id="562" name="MinTradeVol" type="int64"/>
  </sbe:message>

  <!-- Statistics feed. Provisional: the venue has published no template, so this id and layout are ours. -->
  <sbe:message id="65000" name="ProvisionalStatistics" semanticType="X">
    <field id="60" name="TransactTime" type="uint64"/>
    <group id="268" name="NoMDEntries">
      <field id="279" name="MDUpdateAction" type="EntryChange"/>
      <field id="269" name="MDEntryType" type="EntryKind"/>
      <field id="48" name="SecurityID" type="int32"/>
      <field id="270" name="MDEntryPx" type="Scaled9OrNull"/>
      <field id="1020" name="TradeVolume" type="int64" presence="optional"/>
      <field id="828" name="TrdType" type="uint8" presence="optional"/>
      <field id="943" name="TimeBracket" type="Duration"/>
    </group>
  </sbe:message>
</sbe:messageSchema>

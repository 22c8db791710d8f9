<?xml version="1.0" encoding="UTF-8"?>
<!-- The wire layout of the Small Exchange feed. Fields are packed, with no padding. -->
<sbe:messageSchema xmlns:sbe="http://fixprotocol.io/2016/sbe" package="omm_smallx" id="1" version="6" byteOrder="littleEndian">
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
  </types>

  <types>
    <type name="Text3" primitiveType="char" length="3"/>
    <type name="Text6" primitiveType="char" length="6"/>
    <type name="Text8" primitiveType="char" length="8"/>
    <type name="Text20" primitiveType="char" length="20"/>
    <type name="Text25" primitiveType="char" length="25"/>
    <type name="Text120" primitiveType="char" length="120"/>
    <composite name="Scaled7">
      <type name="mantissa" primitiveType="int64"/>
      <type name="exponent" primitiveType="int8" presence="constant">-7</type>
    </composite>
    <composite name="Scaled7OrNull">
      <type name="mantissa" primitiveType="int64" presence="optional"/>
      <type name="exponent" primitiveType="int8" presence="constant">-7</type>
    </composite>
    <composite name="Whole">
      <type name="mantissa" primitiveType="int64"/>
      <type name="exponent" primitiveType="int8" presence="constant">0</type>
    </composite>
    <composite name="WholeOrNull">
      <type name="mantissa" primitiveType="int64" presence="optional"/>
      <type name="exponent" primitiveType="int8" presence="constant">0</type>
    </composite>
  </types>

  <types>
    <enum name="BuyOrSell" encodingType="char">
      <validValue name="BUY">B</validValue>
      <validValue name="SELL">S</validValue>
    </enum>
    <enum name="ContractKind" encodingType="char">
      <validValue name="FUTURES">F</validValue>
      <validValue name="OPTION">O</validValue>
      <validValue name="MLEG">M</validValue>
    </enum>
    <enum name="DefinitionChange" encodingType="char">
      <validValue name="ADD">A</validValue>
      <validValue name="DELETE">D</validValue>
      <validValue name="MODIFY">M</validValue>
    </enum>
    <enum name="DeliveryKind" encodingType="char">
      <validValue name="CASH">C</validValue>
      <validValue name="PHYSICAL">P</validValue>
    </enum>
    <enum name="ExerciseRule" encodingType="char">
      <validValue name="EUROPEAN">E</validValue>
      <validValue name="AMERICAN">A</validValue>
      <validValue name="NOT_OPTION">N</validValue>
    </enum>
    <enum name="ExpiryCycle" encodingType="char">
      <validValue name="STANDARD">S</validValue>
      <validValue name="DAILY">D</validValue>
      <validValue name="WEEKLY">W</validValue>
      <validValue name="QUATERLY">Q</validValue>
    </enum>
    <enum name="OpenKind" encodingType="char">
      <validValue name="INDICATIVE">I</validValue>
      <validValue name="TRADED">T</validValue>
      <validValue name="NO_PRICE" sinceVersion="5">N</validValue>
    </enum>
    <enum name="OptionRight" encodingType="char">
      <validValue name="PUT">P</validValue>
      <validValue name="CALL">C</validValue>
      <validValue name="NOT_OPTION" sinceVersion="5">N</validValue>
    </enum>
    <enum name="OrderChange" encodingType="char">
      <validValue name="NEW">N</validValue>
      <validValue name="UPDATE">U</validValue>
      <validValue name="DELETE">D</validValue>
    </enum>
    <enum name="Phase" encodingType="char">
      <validValue name="CLOSED">C</validValue>
      <validValue name="PRE_OPEN">P</validValue>
      <validValue name="PRE_OPEN_NC">N</validValue>
      <validValue name="OPEN">O</validValue>
      <validValue name="PAUSED">U</validValue>
      <validValue name="HALTED">H</validValue>
    </enum>
    <enum name="SettlementKind" encodingType="char">
      <validValue name="FINAL">F</validValue>
      <validValue name="PRELIMINARY">P</validValue>
      <validValue name="NO_PRICE" sinceVersion="5">N</validValue>
    </enum>
    <enum name="SpreadKind" encodingType="uint8">
      <validValue name="CUSTOM">0</validValue>
      <validValue name="FUTURES_CALENDAR">1</validValue>
      <validValue name="FUTURES_INTER_COMMODITY">2</validValue>
      <validValue name="COVERED">3</validValue>
      <validValue name="OPTION_BUTTERFLY">4</validValue>
      <validValue name="OPTION_VERTICAL">5</validValue>
      <validValue name="OPTION_STRANGLE">6</validValue>
      <validValue name="OPTION_STRADDLE">7</validValue>
      <validValue name="OPTION_DIAGONAL">8</validValue>
      <validValue name="OPTION_CALENDAR">9</validValue>
      <validValue name="OPTION_IRON_CONDOR">10</validValue>
      <validValue name="PROTECTIVE_PUT">11</validValue>
    </enum>
    <enum name="Taker" encodingType="char">
      <validValue name="NO_AGGRESSOR">N</validValue>
      <validValue name="BUY">B</validValue>
      <validValue name="SELL">S</validValue>
    </enum>
    <enum name="TradeChange" encodingType="char">
      <validValue name="NEW">N</validValue>
      <validValue name="DELETE">D</validValue>
    </enum>
  </types>

  <types>
    <set name="IncrementalFlags" encodingType="uint16">
      <choice name="TransactionBegin">0</choice>
      <choice name="TransactionEnd">1</choice>
      <choice name="InstrumentBegin">2</choice>
      <choice name="InstrumentEnd">3</choice>
      <choice name="BookBegin">4</choice>
      <choice name="BookEnd">5</choice>
      <choice name="BookReset">6</choice>
    </set>
    <set name="OrderFlags" encodingType="uint16">
      <choice name="Implied">0</choice>
    </set>
    <set name="SnapshotFlags" encodingType="uint16">
      <choice name="InstrumentBegin">2</choice>
      <choice name="InstrumentEnd">3</choice>
      <choice name="BookBegin">4</choice>
      <choice name="BookEnd">5</choice>
      <choice name="SnapshotBegin">7</choice>
      <choice name="SnapshotEnd">8</choice>
    </set>
    <set name="TradeFlags" encodingType="uint16">
      <choice name="Synthetic">0</choice>
      <choice name="Auction">1</choice>
    </set>
  </types>

  <!-- Incremental feed -->
  <sbe:message id="3" name="InstrumentTradingStatusIncremental" sinceVersion="1">
    <field id="48" name="InstrumentId" type="int32"/>
    <field id="83" name="InstrumentMessageNo" type="int64"/>
    <field id="60" name="TransactTime" type="int64"/>
    <field id="75" name="TradingSessionDate" type="uint16"/>
    <field id="340" name="InstrumentTradingStatus" type="Phase"/>
    <field id="10002" name="IncrementalMessageInstructions" type="IncrementalFlags"/>
  </sbe:message>
  <sbe:message id="4" name="TradesIncremental" sinceVersion="1">
    <field id="48" name="InstrumentId" type="int32"/>
    <field id="83" name="InstrumentMessageNo" type="int64"/>
    <field id="60" name="TransactTime" type="int64"/>
    <field id="75" name="TradingSessionDate" type="uint16"/>
    <field id="340" name="InstrumentTradingStatus" type="Phase"/>
    <field id="10002" name="IncrementalMessageInstructions" type="IncrementalFlags"/>
    <field id="31" name="LastTradePrice" type="Scaled7OrNull"/>
    <field id="32" name="LastTradeSize" type="WholeOrNull"/>
    <field id="10008" name="LastTradeTime" type="int64" presence="optional"/>
    <field id="10006" name="TotalVolume" type="Whole"/>
    <group id="268" name="NoTrades">
      <field id="1003" name="TradeId" type="int64"/>
      <field id="270" name="Price" type="Scaled7"/>
      <field id="271" name="Size" type="Whole"/>
      <field id="2446" name="AggressorSide" type="Taker"/>
      <field id="288" name="BuyOrderId" type="int64"/>
      <field id="289" name="SellOrderId" type="int64"/>
      <field id="10007" name="TradeConditions" type="TradeFlags"/>
    </group>
  </sbe:message>
  <sbe:message id="5" name="TradeCorrect" sinceVersion="1">
    <field id="48" name="InstrumentId" type="int32"/>
    <field id="83" name="InstrumentMessageNo" type="int64"/>
    <field id="60" name="TransactTime" type="int64"/>
    <field id="75" name="TradingSessionDate" type="uint16"/>
    <field id="340" name="InstrumentTradingStatus" type="Phase"/>
    <field id="10002" name="IncrementalMessageInstructions" type="IncrementalFlags"/>
    <field id="31" name="LastTradePrice" type="Scaled7OrNull" sinceVersion="3"/>
    <field id="32" name="LastTradeSize" type="WholeOrNull" sinceVersion="3"/>
    <field id="10008" name="LastTradeTime" type="int64" presence="optional" sinceVersion="3"/>
    <field id="10006" name="TotalVolume" type="Whole" sinceVersion="3"/>
    <group id="268" name="NoTrades">
      <field id="279" name="TradeUpdateAction" type="TradeChange"/>
      <field id="1003" name="TradeId" type="int64"/>
      <field id="273" name="Time" type="int64"/>
      <field id="270" name="Price" type="Scaled7"/>
      <field id="271" name="Size" type="Whole"/>
      <field id="2446" name="AggressorSide" type="Taker"/>
      <field id="288" name="BuyOrderId" type="int64"/>
      <field id="289" name="SellOrderId" type="int64"/>
      <field id="10007" name="TradeConditions" type="TradeFlags"/>
    </group>
  </sbe:message>
  <sbe:message id="6" name="TradeBust" sinceVersion="1">
    <field id="48" name="InstrumentId" type="int32"/>
    <field id="83" name="InstrumentMessageNo" type="int64"/>
    <field id="60" name="TransactTime" type="int64"/>
    <field id="75" name="TradingSessionDate" type="uint16"/>
    <field id="340" name="InstrumentTradingStatus" type="Phase"/>
    <field id="10002" name="IncrementalMessageInstructions" type="IncrementalFlags"/>
    <field id="31" name="LastTradePrice" type="Scaled7OrNull" sinceVersion="3"/>
    <field id="32" name="LastTradeSize" type="WholeOrNull" sinceVersion="3"/>
    <field id="10008" name="LastTradeTime" type="int64" presence="optional" sinceVersion="3"/>
    <field id="10006" name="TotalVolume" type="Whole" sinceVersion="3"/>
    <group id="268" name="NoTrades">
      <field id="1003" name="TradeId" type="int64"/>
      <field id="273" name="Time" type="int64"/>
      <field id="270" name="Price" type="Scaled7"/>
      <field id="271" name="Size" type="Whole"/>
      <field id="2446" name="AggressorSide" type="Taker"/>
      <field id="288" name="BuyOrderId" type="int64"/>
      <field id="289" name="SellOrderId" type="int64"/>
      <field id="10007" name="TradeConditions" type="TradeFlags"/>
    </group>
  </sbe:message>
  <sbe:message id="7" name="OrderBookIncremental" sinceVersion="1">
    <field id="48" name="InstrumentId" type="int32"/>
    <field id="83" name="InstrumentMessageNo" type="int64"/>
    <field id="60" name="TransactTime" type="int64"/>
    <field id="75" name="TradingSessionDate" type="uint16"/>
    <field id="340" name="InstrumentTradingStatus" type="Phase"/>
    <field id="10002" name="IncrementalMessageInstructions" type="IncrementalFlags"/>
    <group id="268" name="NoOrders">
      <field id="279" name="OrderUpdateAction" type="OrderChange"/>
      <field id="37" name="OrderId" type="int64"/>
      <field id="1003" name="TradeId" type="int64" presence="optional"/>
      <field id="54" name="Side" type="BuyOrSell"/>
      <field id="270" name="Price" type="Scaled7OrNull"/>
      <field id="271" name="Size" type="Whole"/>
      <field id="10025" name="OrderPriority" type="int64" presence="optional"/>
      <field id="10003" name="OrderAttributes" type="OrderFlags"/>
    </group>
  </sbe:message>
  <sbe:message id="8" name="MarketSummaryIncremental" sinceVersion="1">
    <field id="48" name="InstrumentId" type="int32"/>
    <field id="83" name="InstrumentMessageNo" type="int64"/>
    <field id="60" name="TransactTime" type="int64"/>
    <field id="75" name="TradingSessionDate" type="uint16"/>
    <field id="340" name="InstrumentTradingStatus" type="Phase"/>
    <field id="10002" name="IncrementalMessageInstructions" type="IncrementalFlags"/>
    <field id="1025" name="OpenPrice" type="Scaled7OrNull"/>
    <field id="10028" name="OpenPriceType" type="OpenKind"/>
    <field id="332" name="HighPrice" type="Scaled7OrNull"/>
    <field id="333" name="LowPrice" type="Scaled7OrNull"/>
    <field id="10012" name="ClosePrice" type="Scaled7OrNull"/>
    <field id="10013" name="OpenInterest" type="WholeOrNull"/>
    <field id="730" name="SettlementPrice" type="Scaled7OrNull"/>
    <field id="731" name="SettlementPriceType" type="SettlementKind"/>
  </sbe:message>
  <sbe:message id="14" name="SingleInstrumentDefinitionIncrementalV2" sinceVersion="6">
    <field id="48" name="InstrumentId" type="int32"/>
    <field id="83" name="InstrumentMessageNo" type="int64"/>
    <field id="60" name="TransactTime" type="int64"/>
    <field id="75" name="TradingSessionDate" type="uint16"/>
    <field id="340" name="InstrumentTradingStatus" type="Phase"/>
    <field id="10002" name="IncrementalMessageInstructions" type="IncrementalFlags"/>
    <field id="980" name="InstrumentUpdateAction" type="DefinitionChange"/>
    <field id="55" name="Symbol" type="Text25"/>
    <field id="1151" name="Product" type="Text8"/>
    <field id="10016" name="Description" type="Text120"/>
    <field id="167" name="InstrumentType" type="ContractKind"/>
    <field id="200" name="MaturityDate" type="uint16"/>
    <field id="10017" name="FirstTradingSessionDate" type="uint16"/>
    <field id="10018" name="LastTradingSessionDate" type="uint16"/>
    <field id="10019" name="ExpirationDate" type="uint16"/>
    <field id="461" name="CfiCode" type="Text6"/>
    <field id="15" name="Currency" type="Text3"/>
    <field id="969" name="PriceIncrement" type="Scaled7"/>
    <field id="10021" name="PriceMultiplier" type="Scaled7"/>
    <field id="311" name="UnderlyingSymbol" type="Text25"/>
    <field id="309" name="UnderlyingInstrumentId" type="int32"/>
    <field id="201" name="PutOrCall" type="OptionRight"/>
    <field id="202" name="StrikePrice" type="Scaled7OrNull"/>
    <field id="231" name="SharesPerContract" type="WholeOrNull"/>
    <field id="232" name="ExpirationStyle" type="ExpiryCycle"/>
    <field id="233" name="ExerciseStyle" type="ExerciseRule"/>
    <field id="234" name="Delivery" type="DeliveryKind"/>
  </sbe:message>
  <sbe:message id="15" name="MultilegDefinitionIncrementalV2" sinceVersion="6">
    <field id="48" name="InstrumentId" type="int32"/>
    <field id="83" name="InstrumentMessageNo" type="int64"/>
    <field id="60" name="TransactTime" type="int64"/>
    <field id="75" name="TradingSessionDate" type="uint16"/>
    <field id="340" name="InstrumentTradingStatus" type="Phase"/>
    <field id="10002" name="IncrementalMessageInstructions" type="IncrementalFlags"/>
    <field id="980" name="InstrumentUpdateAction" type="DefinitionChange"/>
    <field id="55" name="Symbol" type="Text120"/>
    <field id="10016" name="Description" type="Text120"/>
    <field id="167" name="InstrumentType" type="ContractKind"/>
    <field id="200" name="MaturityDate" type="uint16"/>
    <field id="10017" name="FirstTradingSessionDate" type="uint16"/>
    <field id="10018" name="LastTradingSessionDate" type="uint16"/>
    <field id="10019" name="ExpirationDate" type="uint16"/>
    <field id="461" name="CfiCode" type="Text6"/>
    <field id="15" name="Currency" type="Text3"/>
    <field id="969" name="PriceIncrement" type="Scaled7"/>
    <field id="10021" name="PriceMultiplier" type="Scaled7"/>
    <field id="762" name="StrategyType" type="SpreadKind" sinceVersion="3"/>
    <group id="555" name="NoLegs">
      <field id="602" name="LegInstrumentId" type="int32"/>
      <field id="600" name="LegSymbol" type="Text25"/>
      <field id="1594" name="LegProduct" type="Text8"/>
      <field id="623" name="LegRatioQuantity" type="Whole"/>
      <field id="624" name="LegSide" type="BuyOrSell"/>
    </group>
  </sbe:message>

  <!-- Snapshot feed -->
  <sbe:message id="11" name="OrderBookSnapshot" sinceVersion="1">
    <field id="48" name="InstrumentId" type="int32"/>
    <field id="83" name="InstrumentMessageNo" type="int64"/>
    <field id="60" name="TransactTime" type="int64"/>
    <field id="75" name="TradingSessionDate" type="uint16"/>
    <field id="340" name="InstrumentTradingStatus" type="Phase"/>
    <field id="10002" name="SnapshotMessageInstructions" type="SnapshotFlags"/>
    <field id="10023" name="SnapshotInstrumentsCount" type="int32"/>
    <field id="10024" name="LastIncrementalMessageSeq" type="int64"/>
    <group id="268" name="NoOrders">
      <field id="37" name="OrderId" type="int64"/>
      <field id="54" name="Side" type="BuyOrSell"/>
      <field id="270" name="Price" type="Scaled7"/>
      <field id="271" name="Size" type="Whole"/>
      <field id="10025" name="OrderPriority" type="int64"/>
      <field id="10003" name="OrderAttributes" type="OrderFlags"/>
      <field id="273" name="Time" type="int64" sinceVersion="3"/>
    </group>
  </sbe:message>
  <sbe:message id="12" name="MarketSummarySnapshot" sinceVersion="1">
    <field id="48" name="InstrumentId" type="int32"/>
    <field id="83" name="InstrumentMessageNo" type="int64"/>
    <field id="60" name="TransactTime" type="int64"/>
    <field id="75" name="TradingSessionDate" type="uint16"/>
    <field id="340" name="InstrumentTradingStatus" type="Phase"/>
    <field id="10002" name="SnapshotMessageInstructions" type="SnapshotFlags"/>
    <field id="10023" name="SnapshotInstrumentsCount" type="int32"/>
    <field id="10024" name="LastIncrementalMessageSeq" type="int64"/>
    <field id="31" name="LastTradePrice" type="Scaled7OrNull"/>
    <field id="32" name="LastTradeSize" type="WholeOrNull"/>
    <field id="10008" name="LastTradeTime" type="int64"/>
    <field id="10006" name="TotalVolume" type="WholeOrNull"/>
    <field id="1025" name="OpenPrice" type="Scaled7OrNull"/>
    <field id="10028" name="OpenPriceType" type="OpenKind"/>
    <field id="332" name="HighPrice" type="Scaled7OrNull"/>
    <field id="333" name="LowPrice" type="Scaled7OrNull"/>
    <field id="10012" name="ClosePrice" type="Scaled7OrNull"/>
    <field id="10013" name="OpenInterest" type="WholeOrNull"/>
    <field id="730" name="SettlementPrice" type="Scaled7OrNull"/>
    <field id="731" name="SettlementPriceType" type="SettlementKind"/>
  </sbe:message>
  <sbe:message id="16" name="SingleInstrumentDefinitionSnapshotV2" sinceVersion="6">
    <field id="48" name="InstrumentId" type="int32"/>
    <field id="83" name="InstrumentMessageNo" type="int64"/>
    <field id="60" name="TransactTime" type="int64"/>
    <field id="75" name="TradingSessionDate" type="uint16"/>
    <field id="340" name="InstrumentTradingStatus" type="Phase"/>
    <field id="10002" name="SnapshotMessageInstructions" type="SnapshotFlags"/>
    <field id="10023" name="SnapshotInstrumentsCount" type="int32"/>
    <field id="10024" name="LastIncrementalMessageSeq" type="int64"/>
    <field id="55" name="Symbol" type="Text25"/>
    <field id="1151" name="Product" type="Text8"/>
    <field id="10016" name="Description" type="Text120"/>
    <field id="167" name="InstrumentType" type="ContractKind"/>
    <field id="200" name="MaturityDate" type="uint16"/>
    <field id="10017" name="FirstTradingSessionDate" type="uint16"/>
    <field id="10018" name="LastTradingSessionDate" type="uint16"/>
    <field id="10019" name="ExpirationDate" type="uint16"/>
    <field id="461" name="CfiCode" type="Text6"/>
    <field id="15" name="Currency" type="Text3"/>
    <field id="969" name="PriceIncrement" type="Scaled7"/>
    <field id="10021" name="PriceMultiplier" type="Scaled7"/>
    <field id="311" name="UnderlyingSymbol" type="Text25"/>
    <field id="309" name="UnderlyingInstrumentId" type="int32"/>
    <field id="201" name="PutOrCall" type="OptionRight"/>
    <field id="202" name="StrikePrice" type="Scaled7OrNull"/>
    <field id="231" name="SharesPerContract" type="WholeOrNull"/>
    <field id="10020" name="ExpirationStyle" type="ExpiryCycle"/>
    <field id="1194" name="ExerciseStyle" type="ExerciseRule"/>
    <field id="1193" name="Delivery" type="DeliveryKind"/>
  </sbe:message>
  <sbe:message id="17" name="MultilegDefinitionSnapshotV2" sinceVersion="6">
    <field id="48" name="InstrumentId" type="int32"/>
    <field id="83" name="InstrumentMessageNo" type="int64"/>
    <field id="60" name="TransactTime" type="int64"/>
    <field id="75" name="TradingSessionDate" type="uint16"/>
    <field id="340" name="InstrumentTradingStatus" type="Phase"/>
    <field id="10002" name="SnapshotMessageInstructions" type="SnapshotFlags"/>
    <field id="10023" name="SnapshotInstrumentsCount" type="int32"/>
    <field id="10024" name="LastIncrementalMessageSeq" type="int64"/>
    <field id="55" name="Symbol" type="Text120"/>
    <field id="10016" name="Description" type="Text120"/>
    <field id="167" name="InstrumentType" type="ContractKind"/>
    <field id="200" name="MaturityDate" type="uint16"/>
    <field id="10017" name="FirstTradingSessionDate" type="uint16"/>
    <field id="10018" name="LastTradingSessionDate" type="uint16"/>
    <field id="10019" name="ExpirationDate" type="uint16"/>
    <field id="461" name="CfiCode" type="Text6"/>
    <field id="15" name="Currency" type="Text3"/>
    <field id="969" name="PriceIncrement" type="Scaled7"/>
    <field id="10021" name="PriceMultiplier" type="Scaled7"/>
    <field id="762" name="StrategyType" type="SpreadKind" sinceVersion="3"/>
    <group id="555" name="NoLegs">
      <field id="602" name="LegInstrumentId" type="int32"/>
      <field id="600" name="LegSymbol" type="Text25"/>
      <field id="1594" name="LegProduct" type="Text8"/>
      <field id="623" name="LegRatioQuantity" type="Whole"/>
      <field id="624" name="LegSide" type="BuyOrSell"/>
    </group>
  </sbe:message>

  <!-- Index feed -->
  <sbe:message id="13" name="IndexValueSnapshot" sinceVersion="2">
    <field id="48" name="InstrumentId" type="int32"/>
    <field id="60" name="TransactTime" type="int64"/>
    <field id="10002" name="SnapshotMessageInstructions" type="SnapshotFlags"/>
    <field id="10026" name="IndexCount" type="int32"/>
    <field id="55" name="Symbol" type="Text20"/>
    <field id="10027" name="Value" type="Scaled7OrNull"/>
    <field id="10029" name="SessionDate" type="uint16" sinceVersion="4"/>
    <field id="10025" name="OpenPrice" type="Scaled7OrNull" sinceVersion="4"/>
    <field id="332" name="HighPrice" type="Scaled7OrNull" sinceVersion="4"/>
    <field id="333" name="LowPrice" type="Scaled7OrNull" sinceVersion="4"/>
    <field id="10012" name="ClosePrice" type="Scaled7OrNull" sinceVersion="4"/>
  </sbe:message>
</sbe:messageSchema>

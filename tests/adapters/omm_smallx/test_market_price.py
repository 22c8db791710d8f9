"""An instrument as MarketPrice: quotes, trading status, trades and summaries."""

import datetime
from decimal import Decimal

import pytest

import omm
from tests.adapters.omm_smallx.packets import (
    AUCTION,
    BEGIN,
    END,
    SYNTHETIC,
    TODAY,
    bust,
    change,
    correction,
    day,
    delete,
    last_trade,
    new,
    orders,
    past_trade,
    summary,
    trade,
    trades,
    trading_status,
)

DATE, DAY = datetime.date(2027, 1, 15), datetime.timedelta(1)
YESTERDAY = last_trade("8", 1, 900) + day("7", "8.5", "6.5", "8", 40, "8.01")
SO_FAR = last_trade("10", 2, 30) + day("9.5", "10.5", "9.25", None, 44)


def updates(tape):
    return tape.messages(domain="MarketPrice")[1:]


def image(tape):
    fields = {}
    for message in tape.messages(domain="MarketPrice"):
        fields |= message.fields.to_dict()
    return fields


def pick(fields, names):
    return tuple(fields[name] for name in names.split())


def prices(text):
    return tuple(None if word == "-" else Decimal(word) for word in text.split())


def test_the_refresh_has_the_top_of_the_book_and_both_days_summaries(tape):
    tape.join(yesterday=YESTERDAY, today=SO_FAR)
    fields = image(tape)
    assert pick(fields, "BID BIDSIZE NO_BIDORD1 ASK ASKSIZE NO_ASKORD1") == (9, 5, 1, 11, 7, 1)
    assert pick(fields, "TRDPRC_1 TRDVOL_1 ACVOL_1 OPINT_1") == (10, 2, 30, 44)
    assert pick(fields, "OPEN_PRC HIGH_1 LOW_1 OFF_CLOSE SETTLE") == prices("9.5 10.5 9.25 - -")
    assert pick(fields, "PRV_OPEN PRV_HIGH PRV_LOW HST_CLOSE PRE_SETTLE") == prices("7 8.5 6.5 8 8.01")
    assert pick(fields, "HST_VOL OPINT_2 HSTCLSDATE ACTIV_DATE") == (900, 40, DATE - DAY, DATE)


def test_a_day_with_no_trades_has_blank_prices_and_times(tape):
    tape.join()
    assert set(pick(image(tape), "TRDPRC_1 TRDVOL_1 TRADE_DATE SALTIM_MS ACVOL_1 OPEN_PRC SETL_TYPE")) == {
        None
    }


def test_a_quote_is_sent_only_when_the_top_changes_and_an_empty_side_is_blank(tape):
    tape.join()
    tape.send(orders(1, 11, new(3, "B", "8", 1)))
    tape.send(orders(1, 12, delete(2, "S")))
    (update,) = updates(tape)
    assert update.update_type == omm.UpdateType.QUOTE
    assert pick(update.fields, "ASK ASKSIZE") == (None, None)
    assert "BID" not in update.fields


@pytest.mark.parametrize("domain", ["MarketPrice", "MarketByPrice", "MarketByOrder"])
def test_every_trading_status_reaches_every_domain(tape, domain):
    tape.join()
    for number, status in enumerate("CPNOUH", 11):
        tape.send(trading_status(1, number, status.encode()))
    told = [
        pick(each.fields, "MKT_STATUS INST_PHASE TRD_STATUS") for each in tape.messages(domain=domain)[1:]
    ]
    assert told == [("C", 1, 1), ("P", 2, 1), ("N", 2, 5), ("O", 3, 1), ("U", 0, 3), ("H", 0, 2)]


def test_a_status_that_only_a_book_message_carries_is_in_the_same_update(tape):
    tape.join()
    tape.send(orders(1, 11, delete(2, "S"), status=b"H"))
    _, update = tape.messages()
    assert (update.fields["MKT_STATUS"], len(update.payload)) == ("H", 1)


def test_every_single_trade_is_an_update_and_the_quote_follows_them(tape):
    tape.join(today=SO_FAR)
    pair = trade(501, "11", 1), trade(502, "11.01", 2, b"S")
    tape.send(trades(1, 11, last_trade("11.01", 2, 33), *pair, flags=BEGIN))
    tape.send(trades(1, 12, last_trade("11.02", 4, 37), trade(503, "11.02", 4, b"N", AUCTION), flags=0))
    tape.send(orders(1, 13, change(2, "S", "11", 6), flags=END))
    sent = updates(tape)
    assert [each.update_type for each in sent] == [omm.UpdateType.TRADE] * 3 + [omm.UpdateType.QUOTE]
    assert [
        pick(each.fields, "TRADE_ID TRDPRC_1 TRDVOL_1 ACVOL_1 AGGRS_SID1 TRADE_COND") for each in sent[:3]
    ] == [
        ("501", Decimal("11"), 1, 31, 1, None),
        ("502", Decimal("11.01"), 2, 33, 2, None),
        ("503", Decimal("11.02"), 4, 37, 0, "AUCTION"),
    ]
    assert pick(sent[0].fields, "TRADE_DATE SALTIM_MS") == (DATE, 8 * 3_600_000)


def test_a_synthetic_leg_fill_adds_volume_and_leaves_the_last_price(tape):
    tape.join(today=SO_FAR)
    tape.send(trades(1, 11, last_trade(volume=33), trade(501, "12", 3, conditions=SYNTHETIC)))
    assert pick(image(tape), "IRGPRC IRGVOL IRG_TRDID ACVOL_1 TRDPRC_1 TRDVOL_1") == (12, 3, "501", 33, 10, 2)


def test_a_trades_message_with_no_trades_corrects_the_last_trade_and_volume(tape):
    tape.join(today=SO_FAR)
    tape.send(trades(1, 11, last_trade("10.25", 1, 29)))
    (update,) = updates(tape)
    assert update.update_type == omm.UpdateType.CORRECTION
    assert pick(update.fields, "TRDPRC_1 TRDVOL_1 ACVOL_1") == prices("10.25 1 29")


def test_a_correction_is_one_update_with_the_wrong_trade_and_the_right(tape):
    tape.join(today=SO_FAR)
    tape.send(correction(1, 11, last_trade("9", 1, 29), past_trade(501, "10", 2), past_trade(502, "9", 1)))
    (update,) = updates(tape)
    assert update.update_type == omm.UpdateType.CORRECTION
    assert pick(update.fields, "CAN_TRD_ID CAN_PRC CAN_VOL") == ("501", 10, 2)
    assert pick(update.fields, "INS_TRDID INSPRC INSVOL") == ("502", 9, 1)
    assert pick(update.fields, "TRDPRC_1 TRDVOL_1 ACVOL_1") == (9, 1, 29)


def test_each_busted_trade_is_a_correction_and_busting_all_blanks_the_last(tape):
    tape.join(today=SO_FAR)
    tape.send(bust(1, 11, last_trade(volume=0), past_trade(501, "9", 28), past_trade(502, "10", 2)))
    sent = updates(tape)
    assert {each.update_type for each in sent} == {omm.UpdateType.CORRECTION}
    assert [pick(each.fields, "CAN_TRD_ID CAN_VOL INSPRC") for each in sent] == [
        ("501", 28, None),
        ("502", 2, None),
    ]
    assert pick(image(tape), "TRDPRC_1 TRADE_DATE ACVOL_1") == (None, None, 0)


def test_an_indicative_open_is_kept_apart_from_the_traded_one(tape):
    tape.join()
    tape.send(summary(1, 11, day("9.4", indicative=True)))
    tape.send(summary(1, 12, day("9.5", "9.5", "9.5")))
    assert [pick(each.fields, "IND_AUC OPEN_PRC") for each in updates(tape)] == [
        prices("9.4 -"),
        prices("- 9.5"),
    ]


def test_the_closing_summary_has_the_settlement(tape):
    tape.join()
    tape.send(summary(1, 11, day("9.5", "11", "9", "10", 50, "10.02")))
    fields = image(tape)
    assert pick(fields, "HIGH_1 LOW_1 OFF_CLOSE OPINT_1 SETTLE") == prices("11 9 10 50 10.02")
    assert fields["SETL_TYPE"] == "FIN"


def test_a_new_session_date_moves_todays_prices_to_the_previous_day(tape):
    tape.join(yesterday=YESTERDAY, today=SO_FAR)
    tape.send(trading_status(1, 11, b"P", date=TODAY + 1))
    assert updates(tape)[0].update_type == omm.UpdateType.CLOSING_RUN
    fields = image(tape)
    assert pick(fields, "PRV_OPEN HST_VOL OPEN_PRC ACVOL_1 TRDPRC_1") == prices("9.5 30 - - -")
    assert pick(fields, "HSTCLSDATE ACTIV_DATE") == (DATE, DATE + DAY)


def test_the_first_message_of_an_instrument_quiet_since_yesterday_keeps_both_summaries(tape):
    tape.join(last_date=TODAY - 1, yesterday=YESTERDAY)
    assert image(tape)["ACTIV_DATE"] == DATE
    tape.send(trading_status(1, 11, b"P"))
    assert pick(image(tape), "HST_CLOSE HSTCLSDATE") == (8, DATE - DAY)


def test_a_message_dated_yesterday_does_not_start_today_again(tape):
    tape.join(yesterday=YESTERDAY, today=SO_FAR)
    tape.send(trading_status(1, 11, b"O", date=TODAY - 1))
    tape.send(trading_status(1, 12, b"O"))
    assert pick(image(tape), "HST_CLOSE TRDPRC_1 ACTIV_DATE") == (8, 10, DATE)


def test_no_update_has_a_field_that_the_refresh_lacked(tape):
    tape.join()
    tape.send(trades(1, 11, last_trade("9", 1, 2), trade(1, "9", 1), trade(2, "9", 1, conditions=SYNTHETIC)))
    tape.send(correction(1, 12, last_trade("8", 1, 2), past_trade(1, "9", 1), past_trade(3, "8", 1)))
    tape.send(summary(1, 13, day("9")), orders(1, 14, delete(1, "B"), date=TODAY + 1))
    refresh, *later = tape.messages(domain="MarketPrice")
    assert len(later) == 7
    assert {name for update in later for name in update.fields} <= set(refresh.fields)


def test_a_summary_of_the_day_before_changes_only_that_days_fields(tape):
    tape.join(today=SO_FAR, yesterday=YESTERDAY)
    tape.send(summary(1, 11, day("1", "2", "1", "2", 5, "3"), date=TODAY - 1))
    fields = tape.messages("ALFA", omm.Domain.MARKET_PRICE)[-1].fields
    assert (fields["PRE_SETTLE"], fields["PRV_HIGH"], "SETTLE" in fields) == (3, 2, False)

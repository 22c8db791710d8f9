import pytest

from omm.compat import rfa
from tests.compat.rfa.rig import Flag, Kind, Recorder, Types, message, post, spec_of, with_elements


def fids(msg):
    return [entry.getFieldId() for entry in msg.getPayload()]


def test_events_carry_their_handle_closure_and_key(program, euro):
    item = program.register(message("EUR=", service="FEED", name_type=1), closure="mine")
    program.until(lambda: item.ok)
    euro.update({"BID": "1.50"}, update_type=1, seq_num=9)
    program.until(lambda: len(item.values()) == 2)
    refresh, update = item.msgs[-2:]
    assert {(event.getHandle(), event.getClosure()) for event in item.events} == {(item.handle, "mine")}
    assert refresh.isSet(Flag.CLEAR_CACHE)
    assert refresh.isSet(Flag.REFRESH_COMPLETE)
    assert refresh.getRespTypeNum() == rfa.OMMMsg.RespType.SOLICITED
    assert (update.getMsgType(), update.getRespTypeNum()) == (
        Kind.UPDATE_RESP,
        rfa.RDMInstrument.Update.QUOTE,
    )
    assert (update.getAttribInfo().getName(), update.getAttribInfo().getServiceName()) == ("EUR=", "FEED")
    assert (item.values()[-1], update.getSeqNum(), update.has(rfa.OMMMsg.HAS_STATE)) == ("1.50", 9, False)


def test_every_ending_is_followed_by_one_completion_event(connect, provider, euro):
    program = connect(provider, completions=True)
    program.login()
    snapshot = program.register(message("EUR=", flags=Flag.REFRESH | Flag.NONSTREAMING))
    unknown, stream = program.register("NONE="), program.register("EUR=")
    program.until(lambda: stream.ok)
    for _ in range(2):
        program.consumer.unregisterClient(stream.handle)
    clients = snapshot, unknown, stream
    program.until(lambda: all(each.events and each.events[-1].getType() == 4 for each in clients))
    for each in clients:
        assert [event.getType() for event in each.events].count(rfa.Event.COMPLETION_EVENT) == 1
    assert snapshot.final
    assert snapshot.values() == ["1"]
    assert unknown.states[-1].getCode() == rfa.OMMState.Code.NOT_FOUND


def test_queued_events_of_an_unregistered_handle_are_dropped(program):
    idle = rfa.EventQueue.create("idle")
    item = program.register("EUR=", idle)
    program.until(idle.getCount)
    program.consumer.unregisterClient(item.handle)
    assert idle.dispatch(rfa.Dispatchable.NO_WAIT) == rfa.Dispatchable.NOTHING_DISPATCHED
    assert item.events == []


@pytest.mark.parametrize("whole_login", [False, True])
def test_a_pause_holds_updates_and_a_resume_brings_the_current_image(program, euro, whole_login):
    item = program.register("EUR=")
    program.until(lambda: item.ok)
    handle, key = (program.logged_in.handle, (None, 1)) if whole_login else (item.handle, ("EUR=", 6))
    program.consumer.reissueClient(handle, spec_of(message(*key, Flag.PAUSE_REQ)))
    witness = program.register("EUR=")
    euro.update({"BID": "7"})
    program.until(lambda: "7" in witness.values())
    assert item.values() == ["1"]
    program.consumer.reissueClient(handle, spec_of(message(*key, 0)))
    program.until(lambda: "7" in item.values())
    assert item.msgs[-1].getMsgType() == Kind.REFRESH_RESP


def test_a_view_is_set_kept_and_lifted(program):
    view = {rfa.RDMUser.View.ViewType: rfa.RDMUser.View.FIELD_ID_LIST, rfa.RDMUser.View.ViewData: [25]}
    item = program.register(with_elements(message("EUR=", flags=Flag.REFRESH | Flag.VIEW), view))
    program.until(lambda: item.ok)
    for flags in Flag.REFRESH | Flag.VIEW, Flag.REFRESH:
        count = len(item.msgs)
        program.consumer.reissueClient(item.handle, spec_of(message("EUR=", flags=flags)))
        program.until(lambda count=count: len(item.msgs) > count)
    assert [fids(msg) for msg in item.msgs] == [[25], [25], [22, 25]]


def test_each_item_of_a_batch_has_its_own_handle(program, feed):
    feed.publish("JPY=", {"BID": "150"})
    names = {rfa.RDMUser.Request.ItemList: ["EUR=", "JPY="]}
    batch = program.register(with_elements(message(flags=Flag.REFRESH | Flag.BATCH_REQ), names))
    program.until(lambda: len(batch.values()) == 2 and batch.final)
    assert sorted(batch.values()) == ["1", "150"]
    assert len({event.getHandle() for event in batch.events}) == 3
    assert not batch.handle.isActive()


def test_a_post_is_acknowledged_and_one_that_cannot_go_is_an_error_event(program):
    errors, item = program.register(rfa.OMMErrorIntSpec()), program.register("EUR=")
    program.until(lambda: item.ok)
    command = post(item.handle)
    assert command.getMsg().getPayload().getPayload().find(22).getData().toString() == "1.0982"
    program.consumer.submit(command, None)
    program.until(lambda: item.msgs[-1].getMsgType() == Kind.ACK_RESP)
    assert item.msgs[-1].getId() == 41
    program.consumer.unregisterClient(item.handle)
    number = program.consumer.submit(command, "late")
    program.until(lambda: errors.events)
    error = errors.events[0]
    assert (error.getCmdID(), error.getSubmitClosure()) == (number, "late")
    assert error.getStatus().getStatusText() == "the stream is not open"


def test_timers_fire_once_or_repeatedly_with_no_login(start):
    program, once, often = (
        start(connectionType="OMM", source="sim:mdfd"),
        rfa.TimerIntSpec(),
        rfa.TimerIntSpec(),
    )
    often.setDelay(1)
    often.setRepeating(True)
    single, repeated = program.register(once), program.register(often)
    program.until(lambda: len(repeated.events) >= 3)
    assert [event.getType() for event in single.events] == [rfa.Event.TIMER_EVENT]


def test_a_callers_mistake_raises(program):
    consumer, item = program.consumer, program.register("EUR=")
    for mistake, words in [
        (lambda: program.register(rfa.OMMItemIntSpec()), "setMsg"),
        (lambda: program.register(rfa.OMMMsg()), "setMsgType"),
        (lambda: program.register(message()), "needs a name"),
        (lambda: program.register(message(flags=Flag.BATCH_REQ)), ":ItemList"),
        (lambda: consumer.registerClient(None, spec_of(message("A")), print), "processEvent"),
        (lambda: consumer.registerClient(spec_of(message("A")), None, Recorder()), "EventQueue"),
        (lambda: consumer.unregisterClient(None), "not a handle"),
        (lambda: consumer.reissueClient(item.handle, spec_of(message("JPY="))), "cannot change"),
        (lambda: rfa.OMMEncoder().getEncodedObject(), "not complete"),
        (lambda: rfa.OMMEncoder().encodeElementEntryInit("A", Types.UINT), "no ELEMENT_LIST"),
    ]:
        with pytest.raises(rfa.OMMException, match=words):
            mistake()

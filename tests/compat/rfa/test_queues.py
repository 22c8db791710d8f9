import subprocess
import sys
import threading

import pytest

import omm
from omm.compat import rfa
from tests.compat.rfa.rig import PATIENCE, Flag, Kind, Recorder, message


class Threads(Recorder):
    def __init__(self):
        super().__init__()
        self.threads = set()

    def processEvent(self, event):
        self.threads.add(threading.current_thread())
        super().processEvent(event)


def test_each_queue_calls_back_on_its_own_thread_until_it_is_deactivated(program):
    def serve(queue):
        with pytest.raises(rfa.DeactivatedException):  # noqa: PT012
            while True:
                queue.dispatch(rfa.Dispatchable.INFINITE_WAIT)

    queues = [rfa.EventQueue.create(name) for name in "abc"]
    threads = [threading.Thread(target=serve, args=[queue], daemon=True) for queue in queues]
    clients = [program.register("EUR=", queue, client=Threads()) for queue in queues]
    for thread in threads:
        thread.start()
    program.until(lambda: all(client.ok for client in clients))
    for queue, thread, client in zip(queues, threads, clients, strict=True):
        queue.deactivate()
        thread.join(PATIENCE)
        assert not thread.is_alive()
        assert client.threads == {thread}


def test_with_no_queue_a_client_is_called_undispatched_and_may_call_anything(program, euro):
    done = threading.Event()

    class Client(Threads):
        def processEvent(self, event):
            super().processEvent(event)
            if self.values() == ["1"]:
                euro.update({"BID": "2"})
                sys.exit("This must not end the consumer's thread")
            if self.values() == ["1", "2"]:
                event.getEventSource().destroy()
                done.set()

    client = program.register("EUR=", None, client=Client())
    assert done.wait(PATIENCE)
    assert threading.current_thread() not in client.threads
    assert not client.handle.isActive()


def test_a_clients_exception_comes_out_of_dispatch_and_the_queue_goes_on(program):
    class Faulty(Recorder):
        def processEvent(self, event):
            raise KeyError("mine")

    program.register("EUR=", client=Faulty())
    item = program.register("EUR=")
    with pytest.raises(KeyError, match="mine"):
        program.until(lambda: False)
    program.until(lambda: item.ok)


def overflow(program, euro):
    small = rfa.EventQueue.create("small", limit=5)
    slow, quick = program.register("EUR=", small), program.register("EUR=")
    program.until(lambda: quick.ok)
    for number in range(2, 101):
        euro.update({"BID": number})
    program.until(lambda: quick.values()[-1] == "100")
    assert small.getCount() == 6
    return small, slow, quick


def test_a_full_queue_turns_its_item_suspect_then_refreshes_it_and_holds_up_no_other(program, euro):
    small, slow, quick = overflow(program, euro)
    assert len(quick.values()) == 100
    program.until(lambda: "100" in slow.values(), small)
    assert slow.values() == ["1", "2", "3", "4", "5", "100"]
    notice, refresh = slow.msgs[-2:]
    assert notice.getState().toString().startswith("OPEN, SUSPECT, NO_RESOURCES")
    assert refresh.isSet(Flag.CLEAR_CACHE)
    assert slow.ok


def test_an_item_that_turned_suspect_behind_a_full_queue_is_not_made_ok(program, euro):
    small, slow, quick = overflow(program, euro)
    euro.set_state(omm.State("Open", "Suspect", text="The line is down"))
    program.until(lambda: not quick.ok)
    program.until(lambda: "100" in slow.values(), small)
    assert not slow.ok
    euro.set_state(omm.State())
    program.until(lambda: slow.ok, small)


def test_a_reason_for_doubt_that_came_behind_a_full_queue_is_passed_on(program, euro):
    small, slow, quick = overflow(program, euro)
    program.server.close()
    program.until(lambda: not quick.ok)
    program.until(lambda: len(slow.states) == 3, small)
    assert slow.states[-1].getText() == quick.states[1].getText()
    assert not slow.ok


def test_a_close_gets_through_a_full_queue(program, euro):
    small, slow, quick = overflow(program, euro)
    euro.set_state(omm.State("Closed", "Suspect", "NotFound"))
    program.until(lambda: quick.final)
    program.until(lambda: slow.final, small)
    assert slow.states[-1].getCode() == rfa.OMMState.Code.NOT_FOUND


def test_an_image_in_more_parts_than_the_limit_still_comes_whole(program, feed):
    feed.publish("L", [f"N{number}" for number in range(3000)], domain="SymbolList", part_size=100)
    small = rfa.EventQueue.create("small", limit=1)
    request = message("L", rfa.RDMMsgTypes.SYMBOL_LIST)
    slow, quick = program.register(request, small), program.register(request)
    for client, queue in (quick, None), (slow, small):
        program.until(
            lambda client=client: client.msgs and client.msgs[-1].isSet(Flag.REFRESH_COMPLETE), queue
        )
    assert sum(msg.getPayload().getCount() for msg in slow.msgs) == 3000


def test_a_capture_waits_for_the_program_and_loses_nothing(start, tmp_path):
    path = tmp_path / "fx.pcap"
    command = [sys.executable, "-m", "omm", "sim", "trfx", "--out", path, "--seconds", "5"]
    subprocess.run(command, check=True, capture_output=True)
    expected = []
    with omm.Consumer(f"trfx:{path}") as consumer:
        consumer.register_client(omm.Request("EUR=", domain=8), lambda event: expected.append(event.message))
        consumer.run()
    program = start(connectionType="OMM", source=f"trfx:{path}")
    program.queue = rfa.EventQueue.create("small", limit=2)
    watcher, login = program.register(rfa.OMMConnectionIntSpec()), program.login()
    program.until(lambda: login.ok)
    item = program.register(message("EUR=", rfa.RDMMsgTypes.MARKET_BY_PRICE))
    program.until(lambda: len(watcher.events) == 2)
    assert watcher.events[1].getConnectionStatus().toString() == "DOWN: The source has ended"
    assert [msg.value for msg in item.msgs] == expected
    assert sum(msg.getMsgType() == Kind.UPDATE_RESP for msg in item.msgs) > 2

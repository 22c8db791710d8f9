"""Waiting on sockets that come and go, and calls from other threads."""

import contextlib
import socket
import threading

import pytest

from omm.server import Limits
from omm.server.clients import ClientPool
from omm.server.loop import Loop, Selector
from omm.server.server import ProviderBackend


@pytest.fixture
def selector():
    with contextlib.closing(Selector()) as made:
        yield made


def readable(net):
    ours, theirs = map(net.stack.enter_context, socket.socketpair())
    theirs.send(b"x")
    return ours


def test_an_owners_new_sockets_replace_its_old_ones(net, selector):
    selector.watch("owner", [readable(net)])
    assert selector.wait(0) == ["owner"]
    selector.watch("owner", [None])
    assert selector.wait(0) == []


def test_forgetting_a_closed_socket_spares_the_one_that_has_taken_its_number(net, selector):
    old = readable(net)
    number = old.fileno()
    selector.watch("old", [old])
    old.close()
    new = readable(net)
    assert new.fileno() == number
    selector.watch("new", [new])
    selector.forget("old")
    assert selector.wait(0) == ["new"]


def test_a_wake_ends_one_wait(selector):
    selector.wake()
    assert selector.wait(60)
    assert not selector.wait(0)


def test_a_call_that_was_given_up_is_never_made(provider):
    loop, made = Loop(ProviderBackend(provider)), []
    loop.add(ClientPool(loop, Limits(), lambda _login: None))
    with pytest.raises(TimeoutError):
        loop.call(lambda: made.append("late"), 0)
    thread = threading.Thread(target=loop.run)
    thread.start()
    loop.call(lambda: made.append("in time"))
    loop.stop()
    loop.call(lambda: made.append("at the end"))
    thread.join()
    assert made == ["in time", "at the end"]

"""Waiting on sockets that come and go."""

import contextlib
import socket

import pytest

from omm.server.loop import Selector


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

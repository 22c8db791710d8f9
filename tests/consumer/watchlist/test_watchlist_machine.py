"""The watchlist under any order of calls and faults, with messages crossing each other on the way."""

import functools
import logging
import os
import tempfile
from collections import deque
from pathlib import Path
from unittest import mock

from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, precondition, rule

import omm
from omm.channels import DirectChannel, sources

BID, ASK = 22, 25
PRICE, MAKERS = omm.Domain.MARKET_PRICE, omm.Domain.MARKET_MAKER
ITEMS = ("X", PRICE), ("Y", PRICE), ("M", MAKERS)
SUSPECT, RECOVER = omm.State("Open", "Suspect", text="doubt"), omm.State("ClosedRecover", "Suspect")

services = st.sampled_from("AB")
items = st.sampled_from(ITEMS)
views = st.sampled_from([None, None, (BID,), (ASK,), (BID, ASK)])
anyone = st.integers(0, 50)
requests = st.builds(
    lambda item, **members: omm.Request(item[0], domain=item[1], **members),
    st.sampled_from([*ITEMS, *ITEMS, ("MISSING", PRICE)]),
    service=st.sampled_from(["A", "A", "B", "EITHER"]),
    streaming=st.sampled_from([True, True, True, False]),
    pause=st.sampled_from([False] * 5 + [True]),
    private=st.sampled_from([False] * 5 + [True]),
    priority=st.sampled_from([None, None, 2]),
    view=views,
)
calls = st.one_of(
    st.tuples(st.just("register"), requests),
    st.tuples(st.just("unregister"), anyone),
    st.tuples(st.just("reissue"), anyone, st.sampled_from([{}, {"pause": True}, {"pause": False}])),
    st.tuples(st.just("reissue"), anyone, st.fixed_dictionaries({"view": views})),
)


class Wire(DirectChannel):
    """While `slow`, messages wait in both directions until the test lets some pass."""

    def __init__(self, *arguments, **keywords):
        super().__init__(*arguments, **keywords)
        self.slow, self.up, self.down, self.passing = False, deque(), deque(), 0

    def send(self, message):
        self.up.append(message)
        self.let_up(0 if self.slow else len(self.up))

    def let_up(self, count):
        for _ in range(min(count, len(self.up))):
            super().send(self.up.popleft())

    def poll(self):
        self.down += super().poll()
        count, self.passing = self.passing if self.slow else len(self.down), 0
        return [self.down.popleft() for _ in range(min(count, len(self.down)))]


class Watcher:
    """One handle's client. It notes every breach, since a callback's exception would only be logged."""

    def __init__(self, machine, request, then):
        self.machine, self.then = machine, list(then)
        self.image, self.over, self.refreshed = omm.Image(), False, False
        self.views = [request.view]  # all that it has asked for

    def process_event(self, event):
        message, faults = event.message, self.machine.faults
        if self.over:
            faults.append(f"an event after the close: {message}")
        if isinstance(message, omm.Update) and not self.refreshed:
            faults.append(f"an update before a refresh: {message}")
        self.refreshed |= isinstance(message, omm.Refresh)
        self.image.apply(message)
        state = getattr(message, "state", None)
        ended = state and (
            state.closed or (state.stream == omm.StreamState.NON_STREAMING and message.complete)
        )
        if bool(ended) == event.handle.active:
            faults.append(f"the handle's `active` is wrong at: {message}")
        if self.image.state.ok and not self.is_true(self.machine.history[event.handle.request.name]):
            faults.append(f"an Ok image that the item never had: {self.image.payload}")
        self.over |= bool(ended)
        if self.then:
            self.machine.call(self.then.pop())

    def value(self, fid):
        if isinstance(self.image.payload, omm.Map):
            return {key: fields.get(fid) for key, fields in self.image.entries.items()}
        return self.image.fields.get(fid)

    def is_true(self, history):
        """Of a handle that has changed its view, only the fields that were in every one."""
        fids = [fid for fid in (BID, ASK) if all(view is None or fid in view for view in self.views)]
        return any(all(self.value(fid) == value for fid in fids) for value in history)


class Machine(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.now = self.count = self.losses = self.last_id = 0
        self.faults, self.watchers, self.consumer = [], {}, None
        self.history = {"X": [0], "Y": [0], "M": [{"a": 0, "b": 0, "c": 0}], "MISSING": []}
        self.services, self.items, self.logged_out = {}, {}, False
        logging.getLogger("omm").disabled = True

    @initialize(
        offered=st.fixed_dictionaries(
            {},
            optional={
                name: st.just(0)
                for name in (
                    "SupportBatchRequests",
                    "SupportViewRequests",
                    "SupportOptimizedPauseResume",
                    "SingleOpen",
                )
            },
        ),
        single_open=st.sampled_from([True, True, True, False]),
        allow_suspect_data=st.booleans(),
        queue_limit=st.sampled_from([3, 1000]),
        overflow=st.sampled_from(["merge", "refresh"]),
    )
    def connect(self, offered, **options):
        self.provider = omm.Provider(
            login_attributes=offered, on_message=self.hear, dictionary=tiny_dictionary()
        )
        for name in "AB":
            self.add_service(name)
        self.single_open = options["single_open"]
        with mock.patch.object(sources, "DirectChannel", Wire):
            self.consumer = omm.Consumer(
                self.provider,
                clock=lambda: self.now,
                service_groups={"EITHER": ["A", "B"]},
                background=False,
                **options,
            )
        self.wire = self.consumer.session.channel

    def hear(self, message):
        opens_stream = (
            isinstance(message, omm.Request) and message.stream_id > self.last_id and not message.stream_ids
        )
        self.last_id = max(self.last_id, message.stream_id + len(getattr(message, "batch", ())))
        if self.losses and opens_stream and message.domain != omm.Domain.LOGIN:
            self.losses -= 1
            return False
        return True

    def add_service(self, name):
        self.services[name] = self.provider.add_service(name)
        for item in ITEMS:
            self.publish(name, item)

    def publish(self, service, item):
        value = self.history[item[0]][-1]
        image = {key: both(each) for key, each in value.items()} if item[1] == MAKERS else both(value)
        published = self.services[service].publish(
            item[0], image, domain=item[1], group=item[0].encode(), part_size=2
        )
        self.items[service, item] = published

    # The application

    @rule(call=calls, then=st.lists(calls, max_size=3))
    def call(self, call, then=()):
        """A new handle makes the calls in `then` from its callback."""
        verb, subject, *keywords = call
        if verb == "register":
            watcher = Watcher(self, subject, then)
            try:
                self.watchers[self.consumer.register_client(subject, watcher)] = watcher
            except omm.LoginError:
                assert self.logged_out
        elif self.watchers:
            handle = list(self.watchers)[subject % len(self.watchers)]
            if verb == "unregister":
                self.consumer.unregister_client(handle)
                self.watchers.pop(handle).over = True
            else:
                self.watchers[handle].views.append(keywords[0].get("view", handle.request.view))
                self.consumer.reissue_client(handle, **keywords[0])

    @rule(request=requests)
    def register(self, request):
        self.call(("register", request))

    @precondition(lambda self: not self.logged_out)
    @rule(service=services, view=views)
    def register_batch(self, service, view):
        request = omm.Request(service=service, view=view)
        watchers = {name: Watcher(self, request, ()) for name in "XY"}
        handles = self.consumer.register_batch(
            request, ["X", "Y"], lambda event: watchers[event.handle.request.name].process_event(event)
        )
        self.watchers |= zip(handles, watchers.values(), strict=True)

    @rule(pause=st.booleans())
    def pause_all(self, pause):
        self.consumer.pause_all() if pause else self.consumer.resume_all()

    @precondition(lambda self: not self.logged_out)
    @rule(standby=st.booleans())
    def standby(self, standby):
        self.consumer.set_standby(standby)

    @rule(seconds=st.sampled_from([0, 0, 0, 1, 20]))
    def dispatch(self, seconds):
        self.now += seconds
        self.consumer.dispatch()
        assert not self.faults

    @rule(up=st.integers(0, 3), down=st.integers(0, 3))
    def pass_messages(self, up, down):
        self.wire.slow, self.wire.passing = True, down
        self.wire.let_up(up)
        self.consumer.session.poll()

    @rule()
    def speed_up(self):
        self.wire.slow = False
        self.wire.let_up(len(self.wire.up))

    # The provider

    @rule(item=items, key=st.sampled_from("abcd"), delete=st.booleans())
    def tick(self, item, key="a", delete=False):
        self.count += 1
        value, change = self.count, both(self.count)
        if item[1] == MAKERS:
            value = {each: size for each, size in self.history["M"][-1].items() if each != key}
            value |= {} if delete else {key: self.count}
            change = {key: None if delete else change}
        self.history[item[0]].append(value)
        for service in self.services:
            self.items[service, item].update(change, do_not_ripple=True)

    @rule(service=services, item=items, state=st.sampled_from([SUSPECT, RECOVER, omm.State(), None]))
    def set_item_state(self, service, item, state):
        if service in self.services:
            self.publish(service, item) if state is None else self.items[service, item].set_state(state)

    @rule(
        service=services,
        group=st.sampled_from([None, b"X", b"M"]),
        state=st.sampled_from([SUSPECT, RECOVER, omm.State()]),
    )
    def set_service_state(self, service, group, state):
        if service in self.services:
            self.services[service].set_state(state, group)

    @rule(service=services, up=st.booleans())
    def set_up(self, service, up):
        if service in self.services:
            self.services[service].set_up(up)

    @rule(
        service=services,
        change=st.sampled_from(
            [{"accepting_requests": each} for each in (False, True)]
            + [{name: each} for name in ("open_limit", "open_window") for each in (0, 1, None)]
        ),
    )
    def change_service(self, service, change):
        if service in self.services:
            self.services[service].change(**change)

    @rule(service=services)
    def delete_or_add_service(self, service):
        self.services.pop(service).delete() if service in self.services else self.add_service(service)

    @rule()
    def lose_a_request(self):
        self.losses = 1

    @rule(final=st.integers(0, 5).map(lambda number: number == 5))
    def log_out(self, final):
        self.logged_out |= final
        self.provider.log_out(omm.State("Closed" if final else "ClosedRecover", "Suspect"))

    # Once the faults stop

    def settle(self):
        for _ in range(4):
            while self.consumer.dispatch():
                pass
            self.now += 31

    def heal(self):
        self.losses = 0
        self.speed_up()
        for name in "AB":
            if name not in self.services:
                self.add_service(name)
            self.services[name].change(accepting_requests=True, open_limit=None, open_window=None)
            self.services[name].set_up(True)
            self.services[name].set_state(omm.State())
        for watcher in self.watchers.values():
            watcher.then.clear()
        self.settle()
        if not self.consumer.finished:
            self.consumer.set_standby(False)
            self.consumer.resume_all()
        self.settle()
        for item in ITEMS:
            self.tick(item)
            self.settle()

    def teardown(self):
        if self.consumer is None:
            return
        try:
            self.heal()
            assert not self.faults
            assert self.logged_out or not self.consumer.finished
            for handle, watcher in self.watchers.items():
                request = handle.request
                lasting = request.streaming and request.name != "MISSING" and not self.consumer.finished
                if handle.active:
                    watcher.views = [request.view]
                    assert lasting
                    assert watcher.image.state.ok
                    assert watcher.is_true(self.history[request.name][-1:])
                else:
                    assert not lasting or request.private or not self.single_open
            self.consumer.unregister_client(self.watchers)
            assert self.provider.requests == []
            stats = self.consumer.stats()
            assert (stats["open_streams"], stats["callback_errors"]) == (0, 0)
        finally:
            self.consumer.close()
            logging.getLogger("omm").disabled = False


def both(value):
    return {BID: value, ASK: value}


@functools.cache
def tiny_dictionary():
    """It is downloaded in every example."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "fields")
        path.write_text('BID "" 22 NULL PRICE 17 REAL64 7\nASK "" 25 NULL PRICE 17 REAL64 7\n')
        return omm.Dictionary.load(path)


TestWatchlist = Machine.TestCase
TestWatchlist.settings = settings(
    max_examples=int(os.environ.get("OMM_TEST_EXAMPLES", 200)),
    stateful_step_count=60,
    deadline=None,
    derandomize=True,
    database=None,
    suppress_health_check=list(HealthCheck),
)

"""Whatever befalls the login, the directory and the dictionaries, and in any order, a consumer comes back."""

import contextlib

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import omm
from tests.consumer.admin.rig import (
    DICTIONARY,
    LOGIN,
    RECOVER,
    SOURCE,
    SUSPECT,
    Site,
    state,
    write_dictionary,
)

VERSIONS = "1.0", "1.1", "2.0"
names = st.sampled_from("AB")
domains = st.sampled_from([LOGIN, SOURCE, DICTIONARY])
steps = st.one_of(
    st.tuples(st.just("wait"), st.sampled_from([0, 1, 4])),
    st.tuples(st.just("toggle"), names),
    st.tuples(st.just("set_up"), names, st.booleans()),
    st.tuples(st.just("accept"), names, st.booleans()),
    st.tuples(st.just("version"), st.sampled_from(VERSIONS)),
    st.tuples(st.just("ignore"), domains),
    st.tuples(st.just("refuse"), domains),
    st.tuples(st.sampled_from(["behave", "log_out", "doubt", "renew", "pause", "resume"])),
)


@pytest.fixture(scope="module")
def versions(tmp_path_factory):
    folder = tmp_path_factory.mktemp("versions")
    return {each: omm.Dictionary.load(write_dictionary(folder / each, each)) for each in VERSIONS}


def take(site, versions, step):
    match step:
        case "wait", seconds:
            site.wait(seconds)
        case "toggle", name:
            site.services.pop(name).delete() if name in site.services else site.add(name)
        case "set_up", name, up if name in site.services:
            site.services[name].set_up(up)
        case "accept", name, accepting if name in site.services:
            site.services[name].change(accepting_requests=accepting)
        case "version", version:
            site.provider.set_dictionary(versions[version])
        case "ignore", domain:
            site.ignore(domain)
        case "refuse", domain:
            said = state(RECOVER if domain == LOGIN else "Closed/Suspect")
            site.answer = lambda request: [omm.Status(state=said)] if request.domain == domain else None
        case ("behave",):
            site.behave()
        case ("log_out",):
            site.provider.log_out(state(RECOVER))
        case ("doubt",):
            site.say(DICTIONARY, omm.Status(state=state(SUSPECT)))
        case ("renew",):
            site.consumer.renew_token(f"token-{len(site.sent)}")
        case ("pause",):
            site.consumer.pause_all()
        case ("resume",):
            site.consumer.resume_all()


@pytest.mark.usefixtures("make_site")
@settings(max_examples=150, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(script=st.lists(steps, min_size=4, max_size=25))
def test_items_are_ok_and_flowing_once_the_provider_behaves(versions, script):
    with contextlib.ExitStack() as stack:
        site = Site(stack, dictionary=versions["1.0"])
        site.add("A")
        consumer = site.connect(
            token="first", request_timeout=3, max_retry_delay=2, service_groups={"AB": ["A", "B"]}
        )
        items = [site.opened("X", service="A"), site.opened("Y", service="AB")]
        for step in script:
            take(site, versions, step)
        site.behave()
        for name in "AB":
            service = site.services.get(name) or site.add(name)
            service.set_up(True)
            service.change(accepting_requests=True)
        consumer.resume_all()
        site.wait(12)
        for item in site.items.values():
            item.update({"BID": 2})
        site.settle()
        assert [(each.image.state.ok, each.image.fields["BID"]) for each in items] == [(True, 2)] * 2
        assert sorted(each.name for each in site.provider.requests) == ["X", "Y"]
        assert len(site.sent) < 40 * len(script)

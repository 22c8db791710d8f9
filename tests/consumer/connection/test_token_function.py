"""A token function across outages and refusals, and the position of a login."""

import threading

import pytest

import omm
from tests.consumer.admin.rig import LOGIN
from tests.consumer.connection.rig import bid

EXPIRED = omm.State("Closed", "Suspect", "NotEntitled", "expired")


class Issuer:
    """Only its latest token is valid, and only for `life` seconds."""

    def __init__(self, farm, life, says_life=True):
        self.farm, self.life, self.says_life = farm, life, says_life
        self.down, self.calls, self.refused = False, 0, []
        self.valid, self.until = None, 0

    def __call__(self):
        if self.down:
            raise ConnectionError
        self.calls += 1
        self.valid, self.until = f"token-{self.calls}", self.farm.now + self.life
        return (self.valid, self.life) if self.says_life else self.valid

    def check(self, request):
        if request.name == self.valid and self.farm.now < self.until:
            return None
        self.refused.append(request.name)
        return EXPIRED

    def run(self, seconds):
        for _ in range(seconds * 2):
            self.farm.run(0.5)
            for thread in threading.enumerate():
                if thread.name == "omm-tokens":
                    thread.join()


def test_no_login_is_tried_with_a_token_that_is_known_to_have_expired(farm):
    issuer = Issuer(farm, 4)
    host = farm.host(on_login=issuer.check)
    farm.connect(token=issuer, max_retry_delay=4)
    item = farm.watch()
    issuer.down = True
    host.close()
    issuer.run(6)
    host.start()
    issuer.run(6)
    assert (item.image.state.ok, farm.consumer.finished) == (False, False)
    issuer.down = False
    issuer.run(6)
    assert (bid(item), issuer.refused) == (1, [])


@pytest.mark.parametrize("servers", [1, 2])
def test_a_token_that_is_refused_after_an_outage_is_replaced_each_time(farm, servers):
    issuer = Issuer(farm, 10, says_life=False)
    hosts = [farm.host(on_login=issuer.check) for _ in range(servers)]
    farm.connect(token=issuer, max_retry_delay=2)
    item = farm.watch()
    for calls in 2, 3:
        issuer.run(11)
        for host in hosts:
            host.cut()
        issuer.run(6)
        assert (item.image.state.ok, issuer.calls) == (True, calls)


def test_the_refusal_of_a_new_token_too_is_final(farm):
    issuer = Issuer(farm, 100)
    host = farm.host(on_login=issuer.check)
    farm.connect(token=issuer)
    item = farm.watch()
    issuer.life, issuer.until, issuer.says_life = 0, 0, False
    host.cut()
    issuer.run(10)
    assert (item.image.state.closed, issuer.refused) == (True, ["token-1", "token-2"])


@pytest.mark.parametrize("expired", [False, True])
def test_a_logout_is_final_unless_the_token_had_expired(farm, expired):
    issuer = Issuer(farm, 4)
    host = farm.host(on_login=issuer.check)
    farm.connect(token=issuer, max_retry_delay=2)
    item = farm.watch()
    issuer.down = expired
    issuer.run(5)
    host.provider.log_out(EXPIRED)
    issuer.run(1)
    issuer.down = False
    issuer.run(6)
    assert (item.image.state.ok, farm.consumer.finished) == (expired, not expired)


def test_in_process_a_refused_token_is_replaced_too(farm):
    issuer = Issuer(farm, 2, says_life=False)
    provider = omm.Provider(on_login=issuer.check)
    provider.add_service("A").publish("X", {"BID": 1})
    with omm.Consumer(provider, token=issuer, clock=lambda: farm.now) as farm.consumer:
        item = farm.watch()
        issuer.life = 100
        issuer.run(3)
        provider.log_out(omm.State("ClosedRecover", "Suspect"))
        issuer.run(8)
        assert (bid(item), issuer.refused) == (1, ["token-1"])


@pytest.mark.parametrize(("given", "sent"), [(None, "127.0.0.1/net"), ("desk/7", "desk/7")])
def test_every_login_and_renewal_has_the_position_given_or_the_connections_address(farm, given, sent):
    hosts = farm.host(), farm.host()
    farm.connect("?warm_standby", token="first", position=given)
    farm.run()
    farm.consumer.renew_token("second")
    farm.run()
    assert [each.attributes["Position"] for host in hosts for each in host.asked(LOGIN)] == [sent] * 4

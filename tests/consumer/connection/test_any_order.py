"""Faults in any order."""

import random

import pytest

import omm
from tests.consumer.admin.rig import RECOVER, state


@pytest.mark.parametrize("seed", range(12))
def test_data_marked_ok_is_the_active_servers_and_all_recovers(farm, seed):
    dice = random.Random(seed)
    hosts = [
        farm.host(spare=n, login_attributes={"SupportStandby": int(dice.random() < 0.8)}) for n in range(3)
    ]
    consumer = farm.connect(warm_standby=seed % 3 > 0, max_retry_delay=2)
    watchers = []

    def cut_soon(host):
        left = iter(range(dice.randrange(20), -1, -1))
        host.cut_at = lambda message: next(left, None) == 0

    moves = [
        lambda host: host.cut(),
        lambda host: host.close() if host.listening else host.start(),
        lambda host: host.provider.log_out(state(RECOVER)),
        lambda host: host.service.set_up(dice.random() < 0.7),
        cut_soon,
        lambda host: watchers.append(farm.watch(dice.choice("XY"), view=dice.choice([None, [22]]))),
        lambda host: watchers and consumer.unregister_client(watchers.pop(0).handle),
        *[lambda host: host.items[dice.choice("XY")].update({22: dice.randrange(10**6)})] * 3,
    ]

    def check():
        active = next((host for host in hosts if host.address == farm.link["server"]), None)
        for each in watchers:
            if each.image.state.ok:
                with omm.Consumer(active.provider) as direct:
                    name = each.handle.request.name
                    assert each.image.fields[22] == direct.snapshot([name], service="A")[name].fields[22]
        return active

    for _ in range(60):
        dice.choice(moves)(dice.choice(hosts))
        farm.run(dice.choice([0, 0, 1]))
        check()
    for host in hosts:
        host.cut_at = lambda message: False
        host.service.set_up(True)
        if not host.listening:
            host.start()
    farm.run(5)
    assert all(each.image.state.ok for each in watchers)
    assert check().open_items == sorted({each.handle.request.name for each in watchers})

"""A server whose version does not follow its content, or that withholds its dictionary, over RSSL."""

import contextlib
import random
from decimal import Decimal

import pytest

import omm
from tests.consumer.connection.rig import Farm
from tests.dictionary.sites import NO_NAMES, Judge, ThirdParty, changed, site

HALVES = "RWFFld", "RWFEnum"
NONE = {"dictionaries_provided": (), "dictionaries_used": ()}


@pytest.fixture
def farm():
    with contextlib.ExitStack() as stack:
        yield Farm(stack, None)


def watch(farm, *arguments, **request):
    judge = Judge(farm.consumer, *arguments, **request)
    farm.run()
    return judge


def opened(farm, query=""):
    farm.connect(query)
    judge = watch(farm)
    assert judge.has(site())
    return judge


def without_dictionaries(server, name="A"):
    server.services[name].change(capabilities=[omm.Domain.MARKET_PRICE], **NONE)


@pytest.mark.parametrize("how", ["fields", "enums"])
def test_a_restart_with_the_same_version_is_read_by_the_new_dictionary(farm, how):
    server = farm.add(ThirdParty(site()))
    judge = opened(farm)
    server.cut()
    server.redefine(changed(how))
    farm.run(2)
    assert judge.has(changed(how))


def test_a_download_with_the_same_content_keeps_the_dictionary_object(farm):
    server = farm.add(ThirdParty(site()))
    judge, before = opened(farm), farm.consumer.dictionary
    server.cut()
    farm.run(2)
    assert (judge.has(site()), len(server.downloads), farm.consumer.dictionary is before) == (True, 4, True)


@pytest.mark.parametrize("query", ["", "?warm_standby"])
@pytest.mark.parametrize("how", ["fields", "enums"])
def test_the_next_server_is_read_by_its_own_dictionary(farm, how, query):
    first, _ = farm.add(ThirdParty(site())), farm.add(ThirdParty(changed(how)))
    judge = opened(farm, query)
    first.close()
    farm.run(1)
    assert judge.has(changed(how))


@pytest.mark.parametrize("withheld", ["refused", "silent"])
def test_items_are_suspect_while_the_next_server_withholds_its_fields(farm, withheld):
    first, second = farm.add(ThirdParty(site())), farm.add(ThirdParty(site("HAIRCUT")))
    judge = opened(farm)
    getattr(second, withheld).update(HALVES)
    first.close()
    farm.run(17)
    assert (judge.image.state.ok, judge.shown, -1 in judge.image.fields) == (False, {"BID": "1.5"}, True)
    assert "dictionary=" in judge.image.state.text
    second.items["A"].set_state(omm.State("Open", "Ok", text="All is well"))
    second.services["A"].set_state(omm.State("Open", "Ok"))
    farm.run()
    assert not judge.image.state.ok
    getattr(second, withheld).clear()
    farm.run(31)
    assert judge.has(site("HAIRCUT"))


def test_a_snapshot_under_a_refused_dictionary_is_suspect(farm):
    farm.add(ThirdParty(site())).refused.update(HALVES)
    farm.connect()
    guessed = watch(farm, streaming=False)
    assert (guessed.image.state.ok, guessed.shown, guessed.handle.active) == (False, {"BID": "1.5"}, False)


def test_files_that_are_given_stand_in_for_a_refused_dictionary(farm):
    farm.add(ThirdParty(site())).refused.update(HALVES)
    farm.connect(dictionary=site())
    assert watch(farm).has(site())


def test_the_source_can_name_those_files_as_a_command_must(farm, shared):
    server = farm.add(ThirdParty(site()))
    server.refused.update(HALVES)
    farm.connect(f"?dictionary={shared}/dictionaries/rdm-4.10.06")
    judge = watch(farm)
    assert (judge.image.state.ok, farm.consumer.dictionary.version, server.downloads) == (True, "4.10.06", [])


def test_withheld_tables_leave_numbers_without_displays(farm):
    first, second = farm.add(ThirdParty(site())), farm.add(ThirdParty(changed("enums")))
    judge = opened(farm)
    second.refused.add("RWFEnum")
    first.close()
    farm.run(1)
    mood = judge.image.fields["MOOD"]
    assert (judge.image.state.ok, judge.untrue, mood, mood.display) == (True, [], 0, None)


def test_a_download_that_is_cut_is_made_again(farm):
    server = farm.add(ThirdParty(site()))
    judge = opened(farm)
    server.cut()
    server.redefine(changed("enums"))
    server.cut_at = lambda message: message.name == "RWFEnum"
    farm.run(4)
    assert not judge.image.state.ok
    server.cut_at = lambda message: False
    farm.run(8)
    assert judge.has(changed("enums"))


def test_a_server_with_no_dictionary_has_the_standard_fields_and_its_own_by_id(farm):
    first, second = farm.add(ThirdParty(site())), farm.add(ThirdParty(site("HAIRCUT")))
    without_dictionaries(second)
    judge = opened(farm)
    first.close()
    farm.run(1)
    assert (judge.image.state.ok, set(judge.image.fields), judge.untrue) == (True, {"BID", -1, -8}, [])


@pytest.mark.parametrize("how", ["fields", "enums"])
def test_nothing_is_ok_between_the_announcement_of_a_change_and_the_download(farm, how):
    server = farm.add(ThirdParty(site()))
    judge = opened(farm)
    server.silent.update(HALVES)
    server.announce()
    server.redefine(changed(how))
    farm.run(1)
    assert (judge.image.state.ok, judge.untrue) == (False, [])
    server.silent.clear()
    farm.run(16)
    assert judge.has(changed(how))


def test_a_service_that_comes_back_with_another_dictionary_is_read_by_it(farm):
    server = farm.add(ThirdParty(site()))
    judge = opened(farm)
    server.services["A"].set_up(False)
    farm.run()
    server.redefine(changed("fields"))
    server.services["A"].set_up(True)
    farm.run()
    assert judge.has(changed("fields"))


@pytest.mark.parametrize("order", ["up first", "image first"])
def test_an_image_from_a_service_that_was_down_waits_for_its_dictionary(farm, order):
    server = farm.add(ThirdParty(site()))
    judge = opened(farm)
    server.services["A"].change(up=False)  # with no word to its items
    farm.run()
    if order == "up first":
        server.services["A"].change(up=True)
    server.redefine(changed("fields"))
    farm.run()
    assert judge.has(changed("fields"))
    server.services["A"].change(up=True)
    farm.run()
    assert judge.has(changed("fields"))


def test_an_image_waits_for_the_dictionaries_that_its_service_has_begun_to_use(farm):
    server, names = farm.add(ThirdParty(site())), ("SiteFld", "SiteEnum")
    judge = opened(farm)
    server.services["A"].change(dictionaries_provided=names, dictionaries_used=names)
    server.redefine(changed("fields"))
    farm.run()
    assert judge.has(changed("fields"))


@pytest.mark.parametrize("version", ["4.1", "5.0"])
def test_a_dictionary_whose_stream_must_be_recovered_is_downloaded_again(farm, version):
    server, theirs = farm.add(ThirdParty(site())), site("FAIR_ASK FAIR_BID", version=version)
    judge = opened(farm)
    server.announce(state=omm.State("ClosedRecover", "Suspect"))
    server.redefine(theirs)
    farm.run(2)
    assert judge.has(theirs)


def test_a_service_outlasts_the_one_that_provided_its_dictionary(farm):
    server = farm.add(ThirdParty(site()))
    server.add("B", site(), dictionaries_provided=())
    server.services["B"].change(capabilities=[omm.Domain.MARKET_PRICE])
    farm.connect()
    judge = watch(farm, service="B")
    server.silent.update(HALVES)
    server.announce(state=omm.State("ClosedRecover", "Suspect"))
    server.services["A"].set_up(False)
    farm.run(40)
    assert judge.has(site())


def test_a_view_follows_its_names_to_their_new_ids(farm):
    server = farm.add(ThirdParty(site()))
    farm.connect()
    judge = watch(farm, view=["FAIR_BID"])
    server.cut()
    server.redefine(changed("fields"))
    farm.run(2)
    assert (judge.image.state.ok, judge.shown) == (True, {"FAIR_BID": "1.25"})


def test_matching_data_feed_direct_is_asked_for_a_download_only_with_a_new_version(farm):
    server = farm.add(ThirdParty())
    server.services["A"] = server.provider.add_service("A", [8, 10, 147, 148, 149])
    server.dictionaries["A"] = site()
    consumer = farm.connect()
    server.cut()
    farm.run(2)
    server.announce()
    farm.run(2)
    assert (len(server.downloads), consumer.dictionary[-1].acronym) == (2, "FAIR_BID")
    server.dictionaries["A"] = site("HAIRCUT", version="4.2")
    server.cut()
    farm.run(2)
    assert (len(server.downloads), consumer.dictionary[-1].acronym) == (4, "HAIRCUT")


@pytest.mark.parametrize(
    ("names", "number"), [(HALVES, 1), (("SiteFld", "SiteEnum"), 1), (("SiteFld", "SiteEnum"), -5)]
)
@pytest.mark.parametrize("other", [("FAIR_ASK FAIR_BID", "CALM BUSY"), ("FAIR_BID FAIR_ASK", "BUSY CALM")])
def test_each_service_is_read_by_its_own_dictionary(farm, other, names, number):
    server, theirs = farm.add(ThirdParty(site())), site(*other, number=number)
    server.add("B", theirs, dictionaries_provided=names, dictionaries_used=names)
    first, second = opened(farm), watch(farm, service="B")
    narrow = watch(farm, service="B", view=["FAIR_BID"])
    for name, dictionary in ("A", site()), ("B", theirs):
        server.items[name].update({dictionary["FAIR_BID"].fid: Decimal("1.25")})
    farm.run()
    assert (first.has(site()), second.has(theirs), narrow.shown) == (True, True, {"FAIR_BID": "1.25"})
    assert first.states == second.states == [True, True]


def test_a_service_that_no_item_is_requested_from_costs_no_download(farm):
    server = farm.add(ThirdParty(site()))
    server.add("B", site())
    opened(farm)
    assert server.downloads == [("A", name) for name in HALVES]


def test_a_service_whose_dictionary_nobody_provides_is_not_read_by_anothers(farm):
    server = farm.add(ThirdParty(site()))
    server.add("B", site("HAIRCUT"), dictionaries_used=("Desk",))
    opened(farm)
    judge = watch(farm, service="B")
    assert (judge.image.state.ok, set(judge.image.fields)) == (True, {"BID", -1, -8})


def test_a_post_that_the_server_would_misread_is_refused(farm):
    farm.add(ThirdParty(site(), on_post=lambda post, login: None))
    judge = opened(farm)
    for wrong in omm.FieldList({"SECURITY_ID": 5}), omm.FieldList({"MOOD": "BUSY"}, changed("enums")):
        with pytest.raises(omm.UsageError, match="would be read as"):
            farm.consumer.submit(judge.handle, omm.Post(payload=omm.Update(payload=wrong)))
    for right in omm.FieldList({"BID": 5}), omm.FieldList({-1: Decimal(5)}, NO_NAMES):
        farm.consumer.submit(judge.handle, omm.Post(payload=omm.Update(payload=right)))


@pytest.mark.parametrize("seed", range(12))
def test_no_order_of_changes_gives_an_untrue_field_or_leaves_an_item_suspect(farm, seed):
    chance, server = random.Random(seed), farm.add(ThirdParty(site()))
    choices = site(), changed("fields"), changed("enums"), site("HAIRCUT"), site("FAIR_BID FAIR_ASK HAIRCUT")
    server.add("B", site())
    farm.connect(request_timeout=2, max_retry_delay=2)
    judges = {name: watch(farm, service=name) for name in "AB"}
    for _ in range(25):
        name, step = chance.choice("AB"), chance.choice(["restart", "announce", "bounce", "withhold", "wait"])
        if step == "restart":
            server.cut()
            server.redefine(chance.choice(choices), name)
        elif step == "announce" and judges[name].image.state.ok and not (server.refused or server.silent):
            server.announce(name)
            server.redefine(chance.choice(choices), name)
        elif step == "bounce":
            server.services[name].set_up(False)
            farm.run()
            server.redefine(chance.choice(choices), name)
            server.services[name].set_up(True)
        elif step == "withhold":
            chance.choice([server.refused, server.silent]).add(chance.choice(HALVES))
            server.services[name].set_up(False)
            farm.run()
            server.redefine(chance.choice(choices), name)
            server.services[name].set_up(True)
            farm.run(3)
            server.refused.clear()
            server.silent.clear()
            farm.run(5)
        farm.run(chance.choice([0, 0, 1, 3]))
    farm.run(8)
    assert all(judge.has(server.dictionaries[name]) for name, judge in judges.items())


def test_a_handle_can_be_reissued_while_the_dictionary_lacks_a_field_of_its_view(farm):
    server = farm.add(ThirdParty(site()))
    consumer, judge = farm.connect(), watch(farm, view=["FAIR_BID"])
    server.cut()
    server.redefine(site("HAIRCUT"))
    farm.run(2)
    consumer.reissue_client(judge.handle, refresh=True)
    farm.run()
    assert judge.has(site("HAIRCUT"))


def test_a_view_may_name_a_field_of_a_dictionary_that_has_not_come_yet(farm):
    server = farm.add(ThirdParty(site()))
    server.refused.update(HALVES)
    farm.connect()
    judge = watch(farm, view=["FAIR_BID"])
    server.refused.clear()
    farm.run(31)
    assert (judge.image.state.ok, judge.shown) == (True, {"FAIR_BID": "1.25"})


def test_a_view_keeps_its_fields_in_a_group_whose_services_number_them_differently(farm):
    server = farm.add(ThirdParty(site()))
    server.add("B", changed("fields"))
    farm.connect(service_groups={"BOTH": ["A", "B"]})
    judge = watch(farm, service="BOTH", view=["FAIR_BID"])
    server.services["A"].set_up(False)
    farm.run(3)
    assert (judge.image.state.ok, judge.image.service, judge.shown["FAIR_BID"]) == (True, "B", "1.25")

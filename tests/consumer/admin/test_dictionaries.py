"""RDM guide, chapter 5: downloading and serving dictionaries, and what a new version does."""

import functools

import pytest

import omm
from omm.provider import DictionaryHalf
from tests.consumer.admin.rig import (
    DICTIONARY,
    PRICE,
    RECOVER,
    REFRESH,
    ROWS,
    SUSPECT,
    state,
    write_dictionary,
)

INFO, MINIMAL, NORMAL, VERBOSE = 0, 3, 7, 15
MORE = (*ROWS, "EXTRA -7 PRICE REAL64")
RENAMED = ("OFFER 22 PRICE REAL64", *ROWS[1:])
NAMES = "RWFFld", "RWFEnum"
load = functools.cache(omm.Dictionary.load)


def asked(site, name="RWFFld"):
    return [each.filter for each in site.requests(DICTIONARY, name)]


def refuse(site, wanted, said="Closed/Suspect", code=0):
    site.answer = lambda request: (
        [omm.Status(state=state(said, code))] if request.domain == DICTIONARY and wanted(request) else None
    )


def log_in_again(site):
    site.provider.log_out(state(RECOVER))
    site.wait(1)


def series(kind, *rows):
    return omm.Series(
        [omm.ElementList(row) for row in rows], omm.ElementList({"Type": kind, "Version": "1.0"})
    )


def test_the_providers_dictionary_is_downloaded_once_for_all_services(site, small_dictionary):
    site.add("B")
    mine = site.connect().dictionary
    assert (list(mine), mine.version, mine.enum("SIDE", 2).meaning) == (list(small_dictionary), "1.0", "sell")
    assert [(each.name, each.streaming, each.service_id) for each in site.requests(DICTIONARY)] == [
        (name, True, 1) for name in NAMES
    ]


@pytest.mark.parametrize(
    ("verbosity", "field_elements", "enum_elements"),
    [(INFO, 0, 0), (MINIMAL, 7, 3), (NORMAL, 9, 3), (VERBOSE, 9, 4), (None, 9, 3)],
)
def test_a_dictionary_is_served_at_each_verbosity(site, verbosity, field_elements, enum_elements):
    site.connect()
    for name, kind, count in zip(NAMES, (1, 2), (field_elements, enum_elements), strict=True):
        refresh = site.opened(name, domain=DICTIONARY, filter=verbosity).last
        assert (refresh.payload.summary["Type"], refresh.payload.summary["Version"]) == (kind, "1.0")
        assert max(map(len, refresh.payload), default=0) == count
        assert refresh.filter == (NORMAL if verbosity is None else verbosity)


def test_a_reissue_raises_the_verbosity(site):
    consumer = site.connect()
    handle = site.opened("RWFFld", domain=DICTIONARY, filter=INFO)
    consumer.reissue_client(handle.handle, filter=NORMAL)
    site.settle()
    assert [len(each.payload) for each in handle.messages] == [0, 3]


def test_an_unknown_dictionary_is_not_found(site):
    site.connect()
    assert site.watch("Other", domain=DICTIONARY).last.state.code == omm.StateCode.NOT_FOUND


@pytest.mark.parametrize("folder", ["rdm-4.10.06", "rdm-4.20.34"])
def test_a_real_dictionary_comes_whole_in_parts(make_site, shared, folder):
    real = load(shared / "dictionaries" / folder)
    site = make_site(dictionary=real)
    site.add()
    mine = site.connect().dictionary
    assert (list(mine), mine.version, mine.enum_version) == (list(real), real.version, real.enum_version)
    assert all(str(mine.enums(fid)) == str(real.enums(fid)) for fid in (4, 14, 15))


def test_only_the_first_part_clears_and_has_the_summary_and_only_the_last_is_complete(make_site, dictionary):
    site = make_site(
        dictionary=dictionary(rows=[*ROWS, *(f"F{n} {n} PRICE REAL64" for n in range(100, 900))])
    )
    site.add()
    site.connect()
    parts = site.watch("RWFFld", domain=DICTIONARY, filter=MINIMAL).messages
    assert (len(parts) > 2, sum(len(each.payload) for each in parts)) == (True, 803)
    flags = [(each.clear_cache, each.payload.summary is not None, each.complete) for each in parts]
    assert flags == [(True, True, False), *[(False, False, False)] * (len(parts) - 2), (False, False, True)]


def test_a_new_login_asks_only_for_the_version_when_that_is_the_same(site):
    consumer = site.connect()
    before = consumer.dictionary
    log_in_again(site)
    assert (asked(site), asked(site, "RWFEnum")) == ([VERBOSE, INFO],) * 2
    assert consumer.dictionary is before


def test_a_minor_version_is_downloaded_and_disturbs_no_item(site, dictionary):
    consumer = site.connect()
    item = site.opened("X")
    for version in "1.1", "1.2":
        site.provider.set_dictionary(dictionary(version, MORE))
        site.settle()
        assert (consumer.dictionary.version, consumer.dictionary[-7].acronym) == (version, "EXTRA")
    assert (item.news(), VERBOSE in asked(site, "RWFEnum")[1:]) == ([], False)


def test_a_dictionary_with_no_version_is_never_taken_for_unchanged(make_site, dictionary):
    site = make_site(dictionary=dictionary(""))
    site.add()
    consumer = site.connect()
    site.provider.set_dictionary(dictionary("", MORE))
    site.settle()
    assert "EXTRA" in consumer.dictionary


def test_a_major_version_logs_out_and_no_item_is_asked_for_before_the_download(site, dictionary):
    consumer = site.connect()
    item = site.opened("X")
    site.provider.set_dictionary(dictionary("2.0", RENAMED))
    site.wait(1)
    assert (item.news(), consumer.dictionary[22].acronym) == ([SUSPECT, REFRESH], "OFFER")
    assert (site.sent[-1].name, asked(site)) == ("X", [VERBOSE, INFO, VERBOSE])


def test_a_major_version_with_no_logout_makes_items_suspect_until_it_is_downloaded(site, dictionary):
    consumer = site.connect()
    item = site.opened("X")
    site.provider.runtime.registry.dictionaries["RWFFld"] = DictionaryHalf(
        dictionary("2.0", RENAMED), "RWFFld"
    )
    site.answer = lambda request: [] if request.filter == VERBOSE else None
    site.say(DICTIONARY, omm.Status(state=state(SUSPECT)), "RWFFld")
    assert (item.news(), site.provider.requests) == ([SUSPECT], [])
    site.say(DICTIONARY, omm.Status(state=state("Closed/Suspect")), "RWFFld")
    assert (item.news(), consumer.dictionary[22].acronym) == ([REFRESH], "OFFER")


def test_a_provider_that_doubts_each_of_its_answers_causes_no_storm(site):
    site.connect()
    fields = series(1, {"NAME": "BID", "FID": 22, "RWFTYPE": 8})
    site.answer = lambda request: [omm.Refresh(payload=fields), omm.Status(state=state(SUSPECT))]
    site.say(DICTIONARY, omm.Status(state=state(SUSPECT)), "RWFFld")
    site.wait(10)
    assert sorted(set(site.times_of(DICTIONARY, "RWFFld"))) == [0, 1, 3, 7]
    assert len(asked(site)) < 10


@pytest.mark.parametrize(("said", "code"), [("Closed/Suspect", 0), (RECOVER, "UsageError")])
def test_a_provider_that_refuses_verbose_is_asked_for_normal(site, said, code):
    refuse(site, lambda request: request.filter == VERBOSE, said, code)
    side = site.connect().dictionary.enum("SIDE", 1)
    assert (asked(site), side.display, side.meaning) == ([VERBOSE, NORMAL], "B", "")


def test_a_provider_that_refuses_info_is_asked_for_everything(site, dictionary):
    consumer = site.connect()
    refuse(site, lambda request: request.filter == INFO)
    site.provider.set_dictionary(dictionary("1.1", MORE))
    site.settle()
    assert (asked(site), consumer.dictionary.version) == ([VERBOSE, INFO, VERBOSE], "1.1")


def test_a_refused_download_is_tried_again_seldom_and_at_the_next_login(site, caplog):
    refuse(site, lambda request: True)
    consumer = site.connect()
    site.services["A"].change(open_limit=9)
    site.wait(10)
    assert (asked(site), caplog.text.count("could not be downloaded")) == ([VERBOSE, NORMAL], 2)
    site.wait(25)
    assert (asked(site), caplog.text.count("could not be downloaded")) == ([VERBOSE, NORMAL] * 2, 2)
    site.behave()
    log_in_again(site)
    assert consumer.dictionary.enum("SIDE", 1).meaning == "buy"


def test_over_rssl_items_are_suspect_until_a_silent_provider_answers(site, channel):
    site.ignore(DICTIONARY, seconds=8)
    consumer = site.connect()
    site.behave()
    item = site.watch("X")
    assert (item.image.state.ok, item.image.fields["BID"]) == (channel != "rssl", 1)
    site.wait(20)
    assert (consumer.dictionary.version, item.image.state.ok) == ("1.0", True)


def test_the_standard_fields_are_used_when_no_service_has_dictionaries(site, channel):
    site.services["A"].change(capabilities=[PRICE], dictionaries_provided=(), dictionaries_used=())
    mine = site.connect().dictionary
    assert list(mine) == [each for each in omm.Dictionary.builtin() if each.fid > 0 or channel == "local"]
    assert (asked(site), mine.enum(15, 840).display, site.opened("X").image.fields["BID"]) == ([], "USD", 1)


@pytest.mark.parametrize(
    "payload",
    [
        None,
        b"junk",
        omm.Series(),
        series(1, {"NAME": "BID"}),
        series(1, {"NAME": "A", "FID": 1, "RWFTYPE": 250}),
    ],
)
def test_malformed_fields_are_logged_and_the_standard_ones_stand_in(site, payload, caplog, channel):
    site.answer = lambda request: [omm.Refresh(payload=payload)] if request.name == "RWFFld" else None
    assert list(site.connect().dictionary) == [each for each in omm.Dictionary.builtin() if each.fid > 0]
    image = site.watch("X").image
    assert (image.fields["BID"], image.state.ok, "RWFFld" in caplog.text) == (1, channel != "rssl", True)


def test_malformed_enum_tables_do_not_cost_the_fields_and_are_downloaded_again(site):
    site.answer = lambda request: (
        [omm.Refresh(payload=series(2, {"FIDS": 1}))] if request.name == "RWFEnum" else None
    )
    consumer = site.connect()
    assert (len(consumer.dictionary), consumer.dictionary.enum("SIDE", 1).display) == (3, None)
    site.behave()
    log_in_again(site)
    assert consumer.dictionary.enum("SIDE", 1).display == "B"


def test_a_dictionary_that_one_service_refuses_comes_from_another(site):
    site.add("B")
    refuse(site, lambda request: request.service == "A")
    assert site.connect().dictionary.version == "1.0"


def test_new_versions_are_still_heard_after_the_providing_service_is_deleted(site, dictionary):
    site.add("B")
    consumer = site.connect()
    site.services["A"].delete()
    site.settle()
    site.provider.set_dictionary(dictionary("1.1", MORE))
    site.settle()
    assert consumer.dictionary.version == "1.1"


def test_a_dictionary_comes_from_the_service_that_provides_it_and_only_if_it_is_used(bare, dictionary):
    bare.provider.set_dictionary(dictionary(number=-5), "Unused")
    bare.add("A", dictionaries_provided=("Unused",), dictionaries_used=("RWFFld",))
    bare.add("B", dictionaries_provided=NAMES, dictionaries_used=NAMES)
    bare.connect()
    assert [(each.name, each.service) for each in bare.requests(DICTIONARY)] == [
        (name, "B") for name in NAMES
    ]


def test_the_items_of_a_late_service_wait_for_its_dictionary(bare):
    consumer = bare.connect()
    item = bare.watch("X", service="A")
    bare.answer = lambda request: [] if request.filter == VERBOSE else None
    bare.add()
    bare.settle()
    assert bare.requests() == []
    for name in NAMES:
        bare.say(DICTIONARY, omm.Status(state=state("Closed/Suspect")), name)
    assert (item.news(), consumer.dictionary.version) == ([SUSPECT, REFRESH], "1.0")


def test_a_users_own_files_name_the_fields_and_nothing_is_downloaded(site, tmp_path):
    site.connect(dictionary=write_dictionary(tmp_path / "own", rows=RENAMED))
    item = site.opened("X")
    site.items["A", "X"].update({"BID": 2})
    site.settle()
    assert ([dict(each.fields) for each in item.messages], asked(site)) == ([{"OFFER": 1}, {"OFFER": 2}], [])


def test_a_users_real_files_are_joined_with_one_of_extra_fields(site, shared, tmp_path):
    (tmp_path / "extra").write_text('OURS "" -7 NULL PRICE 17 REAL64 7\n')
    consumer = site.connect(dictionary=[str(shared / "dictionaries" / "rdm-4.20.34"), tmp_path / "extra"])
    site.services["A"].publish("X", {22: 1, -7: 2})
    assert (consumer.dictionary.version, dict(site.opened("X").last.fields)) == (
        "4.20.34",
        {"BID": 1, "OURS": 2},
    )


def test_mistakes_in_a_users_own_dictionaries_raise(site, small_dictionary, tmp_path):
    with pytest.raises(omm.DictionaryError, match="missing"):
        site.connect(dictionary=tmp_path / "missing")
    with pytest.raises(omm.UsageError, match="same id"):
        site.connect(dictionary=[small_dictionary, omm.Dictionary.builtin()])
    with pytest.raises(omm.UsageError, match="must be a Dictionary"):
        site.connect(dictionary=5)


def test_a_streams_dictionary_id_holds_until_its_next_refresh(bare, dictionary, small_dictionary):
    other = dictionary(rows=RENAMED, number=-5)
    bare.provider.set_dictionary(other, "OwnFld", "OwnEnum")
    service = bare.add()
    published = service.publish("X", omm.FieldList({"OFFER": 1}, other))
    consumer = bare.connect()
    item, standard = bare.opened("X"), bare.opened("Y")
    published.update(omm.FieldList({22: 2}, small_dictionary))
    service.publish("X", {"BID": 3})
    bare.settle()
    assert [dict(each.fields) for each in item.messages] == [{"OFFER": 1}, {"OFFER": 2}, {"BID": 3}]
    assert (sorted(consumer.dictionaries), dict(standard.last.fields)) == ([-5, 1], {"BID": 1})


def test_an_open_stream_learns_the_fields_of_its_dictionarys_minor_version(bare, dictionary):
    first, second = dictionary(number=-5), dictionary("1.1", MORE, number=-5)
    bare.provider.set_dictionary(first, "OwnFld")
    published = bare.add().publish("X", omm.FieldList({22: 1}, first))
    bare.connect()
    item = bare.opened("X")
    bare.provider.set_dictionary(second, "OwnFld")
    bare.settle()
    published.update(omm.FieldList({-7: 2}, second))
    bare.settle()
    assert dict(item.last.fields) == {"EXTRA": 2}


def test_a_second_dictionary_that_contradicts_the_standard_one_is_left_out(bare, dictionary, caplog):
    bare.provider.set_dictionary(dictionary(rows=RENAMED), "Clash")
    bare.add(dictionaries_used=("Clash", *NAMES))
    assert [each.acronym for each in bare.connect().dictionary] == ["BID", "ASK", "SIDE"]
    assert "Clash" in caplog.text


@pytest.mark.parametrize("own", [False, True])
def test_an_unknown_field_id_is_kept_raw_and_costs_nothing(site, own, small_dictionary):
    site.connect(dictionary=small_dictionary if own else None)
    item = site.opened("X")
    site.items["A", "X"].update({-999: b"\x01\xff", "BID": 2})
    site.settle()
    assert item.image.fields.to_dict() == {"BID": 2, -999: b"\x01\xff"}
    assert "0x01ff" in str(item.last)


@pytest.mark.parametrize(
    "members", [[(22, 8), (-7, 64)], [("Bid", 8), ("Größe", 4)]], ids=["fields", "elements"]
)
def test_set_definitions_are_downloaded_in_parts_and_follow_their_version(bare, members):
    first = omm.SetDefinitions(dict.fromkeys(range(16, 266), members), "1.0")
    second = omm.SetDefinitions({16: members[:1]}, "1.1")
    bare.provider.set_dictionary(first, "Sets")
    bare.add()
    consumer = bare.connect()
    assert consumer.set_definitions == {"Sets": first}
    assert len(bare.watch("Sets", domain=DICTIONARY).messages) == 3
    bare.provider.set_dictionary(second, "Sets")
    bare.settle()
    assert consumer.set_definitions == {"Sets": second}


def test_malformed_set_definitions_are_logged_and_cost_no_dictionary(bare, caplog):
    bare.add(dictionaries_provided=(*NAMES, "Sets"), dictionaries_used=(*NAMES, "Sets"))
    row = omm.ElementList({"FIDS": omm.Array([22, 25]), "TYPES": omm.Array([8])})
    payload = omm.Vector([omm.VectorEntry(omm.VectorAction.SET, 16, row)], omm.ElementList({"Type": 8}))
    bare.answer = lambda request: [omm.Refresh(payload=payload)] if request.name == "Sets" else None
    consumer = bare.connect()
    assert (consumer.set_definitions, consumer.dictionary.version, "as many TYPES" in caplog.text) == (
        {},
        "1.0",
        True,
    )

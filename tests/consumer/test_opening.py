"""Opening a consumer, and login, the directory and the dictionaries as streams."""

import pytest

import omm
from tests.consumer.rig import dispatch_until, follow, verdict
from tests.support.helpers import START, capture

LOGIN, SOURCE, DICTIONARY = omm.Domain.LOGIN, omm.Domain.SOURCE, omm.Domain.DICTIONARY


def test_the_directory_and_dictionary_are_there_before_any_dispatch(connect, simulated):
    consumer = connect(simulated["trfx"])
    prices, lists = consumer.services.values()
    assert (prices.name, prices.up, prices.item_list) == ("TRFX_MDFD_Standard", True, None)
    assert (lists.name, lists.up, lists.item_list) == ("TRFX_MDFD_Symbols", True, "*")
    assert prices.id != lists.id
    assert set(lists.capabilities) == {DICTIONARY, omm.Domain.SYMBOL_LIST, omm.Domain.REFERENCE_DATA, 175}
    assert list(consumer.dictionary) == list(omm.Dictionary.builtin())
    assert consumer.dictionary.enum("CURRENCY", 840).meaning == "US Dollar"


def test_changing_the_dict_of_services_changes_no_consumer(consumer):
    consumer.services.clear()
    assert list(consumer.services) == ["SMALLX"]


def test_the_login_stream_answers_with_the_users_attributes(connect, script):
    consumer = connect(script.snapshots().source, user="desk", application_id="99", position="127.0.0.1/here")
    login = follow(consumer, None, domain=LOGIN)
    consumer.run()
    (answer,) = login.messages
    assert (type(answer), answer.name, verdict(answer.state)) == (omm.Refresh, "desk", "Open/Ok")
    assert (answer.attributes["ApplicationId"], answer.attributes["Position"]) == ("99", "127.0.0.1/here")
    assert "desk" not in str(answer) + repr(login.handle)


@pytest.mark.parametrize("domain", [LOGIN, SOURCE], ids=str)
@pytest.mark.parametrize("streaming", [True, False])
def test_leaving_the_login_or_directory_stream_does_not_end_the_session(consumer, domain, streaming):
    own, alfa = follow(consumer, None, domain=domain, streaming=streaming), follow(consumer)
    dispatch_until(consumer, lambda: own.events)
    consumer.unregister_client(own.handle)
    beta = follow(consumer, "BETA")
    consumer.run()
    assert alfa.story == beta.story == "R1 U2 U3 U4 U5"


def test_the_directory_stream_has_each_service_by_id(connect, simulated):
    consumer = connect(simulated["trfx"])
    directory = follow(consumer, None, domain=SOURCE)
    dispatch_until(consumer, lambda: directory.events)
    told = {
        entry.key: {part.id: part.value for part in entry.value} for entry in directory.messages[0].payload
    }
    assert {key: (parts[1]["Name"], parts[2]["ServiceState"]) for key, parts in told.items()} == {
        service.id: (name, 1) for name, service in consumer.services.items()
    }


def test_a_directory_request_can_choose_one_service_and_one_filter(connect, simulated):
    consumer = connect(simulated["trfx"])
    directory = follow(consumer, None, domain=SOURCE, service="TRFX_MDFD_Symbols", filter=2)
    dispatch_until(consumer, lambda: directory.events)
    (entry,) = directory.messages[0].payload
    assert (entry.key, [part.id for part in entry.value]) == (consumer.services["TRFX_MDFD_Symbols"].id, [2])
    assert len(consumer.services) == 2


def test_a_silent_feed_is_down_in_the_directory_until_traffic_returns(connect, script):
    script.snapshots().ticks(1).wait(60).ticks(1).snapshots()
    consumer = connect(script.source)
    directory, alfa = follow(consumer, None, domain=SOURCE), follow(consumer)
    consumer.run()
    states = [
        part.value["ServiceState"]
        for update in directory.of(omm.Update)
        for entry in update.payload
        for part in entry.value
    ]
    assert states == [0, 1]
    assert consumer.services["SMALLX"].up
    assert alfa.story.startswith("R1 U2 Suspect")
    assert alfa.story.endswith("R3")


@pytest.mark.parametrize("name", ["RWFFld", "RWFEnum"])
def test_a_dictionary_stream_is_a_series_in_parts(consumer, name):
    dictionary = follow(consumer, name, domain=DICTIONARY)
    consumer.run()
    parts = dictionary.messages
    assert {type(part.payload) for part in parts} == {omm.Series}
    assert [part.clear_cache for part in parts] == [True] + [False] * (len(parts) - 1)
    assert [part.complete for part in parts] == [False] * (len(parts) - 1) + [True]


def test_the_field_dictionary_stream_has_every_field(consumer):
    dictionary = follow(consumer, "RWFFld", domain=DICTIONARY)
    consumer.run()
    rows = {row["NAME"]: row["FID"] for part in dictionary.messages for row in part.payload}
    assert rows == {field.acronym: field.fid for field in omm.Dictionary.builtin()}


def test_an_unknown_dictionary_is_not_found(consumer):
    dictionary = follow(consumer, "RWFOther", domain=DICTIONARY)
    consumer.run()
    assert [verdict(each.state) for each in dictionary.messages] == ["Closed/Suspect/NotFound"]


@pytest.mark.parametrize("form", [str, lambda path: path, lambda path: [path], omm.Dictionary.load])
def test_a_dictionary_of_ones_own_names_the_fields_and_those_it_lacks_keep_their_ids(
    connect, script, tmp_path, form
):
    path = tmp_path / "RDMFieldDictionary"
    path.write_text('OURS "OURS" 30 NULL PRICE 17 REAL64 7\n')
    consumer = connect(script.snapshots().source, dictionary=form(path))
    alfa = follow(consumer)
    consumer.run()
    assert [field.acronym for field in consumer.dictionary] == ["OURS"]
    fields = alfa.of(omm.Refresh)[0].fields
    assert (fields["OURS"], fields[22], "BID" in fields) == (1, 9, False)


@pytest.mark.parametrize(
    ("source", "options", "error", "words"),
    [
        ("nonsense", {}, omm.SourceError, "is no source"),
        ("sim:nyse", {}, omm.SourceError, "unknown venue 'nyse'.*smallx"),
        ("sim:trfx?sead=1", {}, omm.SourceError, "unknown option 'sead'.*seed"),
        ("sim:trfx?seed", {}, omm.SourceError, "needs a value"),
        ("sim:trfx", {"loss": 5}, omm.SourceError, "from 0 to 1"),
        ("trfx:no-such.pcap", {}, omm.SourceError, "no-such.pcap"),
        ("no-such.toml", {}, omm.SourceError, "no-such.toml"),
        ("sim:trfx", {"queue_limit": 0}, omm.UsageError, "queue_limit"),
        ("sim:trfx", {"overflow": "drop"}, omm.UsageError, "'merge' or 'refresh'"),
        ("sim:trfx", {"dictionary": "no-such"}, omm.DictionaryError, "no-such"),
    ],
)
def test_a_mistake_in_opening_raises_one_line(source, options, error, words):
    with pytest.raises(error, match=words) as raised:
        omm.Consumer(source, **options)
    assert "\n" not in str(raised.value)


def test_a_keyword_overrides_the_option_in_the_string(connect):
    assert connect("sim:trfx?loss=5", loss=0).services


def test_a_capture_of_something_else_raises_when_its_end_is_reached(connect, tmp_path):
    path = capture(tmp_path / "other.pcap", [(START, ("239.255.1.1", 30001), b"hello")])
    consumer = connect(f"smallx:{path}")
    with pytest.raises(omm.SourceError, match="holds no Small Exchange packets"):
        consumer.run()

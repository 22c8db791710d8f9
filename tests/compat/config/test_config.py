import socket

import pytest

import omm
from omm.compat.config import load
from tests import ROOT

RDM = ROOT / "etc" / "RDM"
TEXT = r"""# Zürich
\Connections\C\connectionType = "RSSL"
\Connections\C\serverList = "one, two:15000"  # with fail-over
\Connections\C\rsslPort = 14003
\Connections\C\userName = "rené"
\Sessions\S\connectionList = "C"
"""
XML = """<?xml version="1.0" encoding="UTF-8"?>
<!DOCTYPE preferences SYSTEM "preferences.dtd">
<preferences><root type="user"><node name="com"><node name="reuters"><node name="rfa"><node name="NS">
<node name="Connections"><node name="C"><map>
<entry key="connectionType" value="RSSL"/><entry key="serverList" value="one, two:15000"/>
<entry key="portNumber" value="14003"/><entry key="userName" value="rené"/>
</map></node></node>
<node name="Sessions"><node name="S"><map><entry key="connectionList" value="NS::C"/></map></node></node>
</node></node></node></node></root></preferences>
"""
RESULT = "rssl://one:14003,two:15000", {"user": "rené"}


@pytest.fixture
def saved(tmp_path):
    def saved(text, encoding="utf-8", newline="\n"):
        path = tmp_path / "app.cfg"
        path.write_text(text, encoding, newline=newline)
        return path

    return saved


@pytest.mark.parametrize("text", [TEXT, XML], ids=["text", "xml"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_every_way_of_saving_gives_the_same(saved, text, encoding, newline):
    assert load(saved(text, encoding, newline)).session("S").consumer() == RESULT


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("\\Connections\\C\\serverList", "\\CONNECTIONS\\c\\SERVERLIST"),
        ("\\Connections", "  Connections"),
        ("\\Connections", "\\Default\\Connections"),
        ("\\", "/"),
        (" = ", "\t=\xa0"),
        ('"', ""),
        ('"RSSL"', "\u201crssl\u201d"),
        ("14003", '"14003" // a port'),
        ("14003", "1\n\\Connections\\C\\rsslPort = 14003 # the later holds"),
        ("one, two", "one two"),
        ('"C"', '"Default::C"'),
    ],
)
def test_every_way_of_typing_gives_the_same(saved, old, new):
    assert load(saved(TEXT.replace(old, new))).session("s").consumer() == RESULT


def test_a_value_keeps_its_backslashes_hashes_and_equals_signs(saved):
    config = load(
        saved('\\a\\path = "C:\\new\\table\\"\n\\a\\chain = 0#.DJI\n\\a\\item = "EUR= # x"\n\\a\\none =\n')
    )
    values = [config.get(f"\\A\\{name}") for name in ("PATH", "chain", "item", "none", "absent")]
    assert values == ["C:\\new\\table\\", "0#.DJI", "EUR= # x", "", None]


def test_namespaces_keep_sessions_apart(saved):
    config = load(saved("".join(TEXT.replace("\n\\", f"\n\\{name}\\").replace("one", name) for name in "AB")))
    assert config.session("b::S").connections[0].servers()[0] == "B:14003"
    with pytest.raises(omm.SourceError, match="the sessions are: A::S, B::S"):
        config.session("S")


@pytest.mark.parametrize(
    ("line", "keywords"),
    [
        (r"\Connections\C\compressionType = 2", {"compression": "lz4"}),
        (r"\Connections\C\connectionTimeout = 2500", {"connect_timeout": 2.5}),
        (r"\Connections\C\pingInterval = 10000", {"ping_timeout": 30}),
        (r"\Sessions\S\requestTimeout = 45000", {"request_timeout": 45}),
        (r"\Sessions\S\postAckTimeout = 500", {"post_timeout": 0.5}),
        (r"\Connections\C\tunnelingType = None", {}),
        (r"\Connections\C\allowCleartextSecrets = true", {"tls": False}),
        (r"\Connections\C\allowCleartextSecrets = false", {}),
        (
            "\\Sessions\\S\\serviceGroupList = G\n\\ServiceGroups\\G\\serviceList = A, B",
            {"service_groups": {"G": ["A", "B"]}},
        ),
        (
            "\\Sessions\\S\\serviceGroupList=G\n\\ServiceGroups\\G\\serviceList=A\n\\ServiceGroups\\G\\feedName=F",
            {"service_groups": {"F": ["A"]}},
        ),
    ],
)
def test_a_setting_becomes_a_keyword_with_no_log_line(saved, caplog, line, keywords):
    session = load(saved(TEXT + line)).session("S")
    assert session.consumer()[1] == RESULT[1] | keywords
    session.report_ignored()
    assert not caplog.records


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("hunter2", "neither a comment nor a setting"),
        (r'\Connections\C\password = "hunter2', "no closing quotation mark"),
        (r'\Connections\C\password = hunter2"', "no opening quotation mark"),
        (r'\Connections\C\serverList = "a", "b"', "text after the value"),
        (r"\Connections\C\serverList = me:hunter2@host", "cannot hold a user"),
        (r"\Connections\C\rsslPort = 14,002", "rsslPort must be a whole number"),
        (r"\Connections\C\connectionType = SSLED", "SSLED is not supported"),
        (r"\Connections\C\connectionType = OMM", "needs a source"),
        (r"\Connections\C\tunnelingType = Encrypted", "Encrypted is not supported"),
        (r"\Connections\C\compressionType = 9", "none, zlib or lz4"),
        (r"\Connections\C\downloadDataDict = maybe", "true or false"),
        (r"\Connections\C\enumTypeFilename = C:\absent", "does not exist"),
        (r"\Sessions\S\connectionList = D", "no connection 'D'; the connections are: C"),
        (r"\Sessions\S\serviceGroupList = G", "no service group 'G'"),
        ("\\a" * 33 + "=1", "more than 32 nodes"),
    ],
)
def test_an_error_names_the_file_the_line_and_the_cause(saved, line, cause):
    path = saved(TEXT + line)
    with pytest.raises(omm.SourceError, match=cause) as raised:
        load(path).session("S").consumer()
    assert str(raised.value).startswith(f"{path}:7: ")
    assert "hunter2" not in str(raised.value)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('.dtd">', '.dtd" [<!ENTITY a "b">]>', ":2: declares an entity"),
        ('.dtd">', '.dtd" [<!ENTITY % a SYSTEM "other.dtd">]>', ":2: declares an entity"),
        ("rené", "&user;", ":6: uses an entity"),
        ("</map>", "</mop>", ":7: is not well-formed"),
        ('key="userName" ', "", ":6: <entry> needs the attribute key"),
        ("<preferences>", "<EmaConfig>", ":3: is not Java preferences XML"),
        ('<node name="NS">', '<node name="NS">' * 40, ":3: has a path of more than 32"),
    ],
)
def test_bad_xml_is_refused_with_its_line(saved, old, new, words):
    with pytest.raises(omm.SourceError, match=words):
        load(saved(XML.replace(old, new)))


def test_the_dtd_is_not_read(saved, tmp_path):
    dtd = tmp_path / "preferences.dtd"
    dtd.write_text("This is no DTD, so reading it would fail.")
    assert load(saved(XML.replace("preferences.dtd", dtd.as_uri()))).session("NS::S").consumer() == RESULT


def test_a_file_that_is_absent_or_too_large_is_named(saved, tmp_path):
    with pytest.raises(omm.SourceError, match=r"absent\.cfg: cannot be read"):
        load(tmp_path / "absent.cfg")
    with pytest.raises(omm.SourceError, match="limit of 4 MiB"):
        load(saved("#" * 5_000_000))


def test_a_windows_path_is_found_beside_the_configuration_with_its_neighbour(saved, tmp_path):
    (tmp_path / "rdm").symlink_to(RDM)
    text = TEXT + '\\Connections\\C\\fieldDictionaryFilename = ".\\rdm\\RDMFieldDictionary"\n'
    files = load(saved(text)).session("S").consumer()[1]["dictionary"]
    assert omm.Dictionary.load(*files).enum(15, 840).display == "USD"
    assert load(saved(text + r"\Connections\C\downloadDataDict = true")).session("S").consumer() == RESULT


def test_several_connections_fail_over_and_their_settings_reach_the_server(saved):
    provider, logins = omm.Provider(), []
    provider.add_service("B").publish("EUR=", {"BID": "1"})
    with (
        socket.socket() as dead,
        omm.Server(provider, rssl="127.0.0.1:0", users=lambda login: logins.append(login) or True) as server,
    ):
        dead.bind(("127.0.0.1", 0))
        text = TEXT.replace("one, two:15000", f"127.0.0.1:{dead.getsockname()[1]}").replace("rené", "desk")
        text += rf"""
            \Connections\D\connectionType = RSSL
            \Connections\D\serverList = {server.rssl_address}
            \Connections\D\applicationId = 180
            \Connections\D\compressionType = zlib
            \Connections\D\pingInterval = 20000
            \Connections\D\connectionTimeout = 9000
            \Sessions\S\connectionList = "C, D"
            \Sessions\S\serviceGroupList = G
            \ServiceGroups\G\serviceList = "A, B"
        """
        source, keywords = load(saved(text)).session("S").consumer()
        with omm.Consumer(source, **keywords) as consumer:
            assert consumer.snapshot(["EUR="], service="G")["EUR="].state.ok
    assert (logins[0].name, logins[0].attributes["ApplicationId"]) == ("desk", "180")


def test_the_type_omm_gives_any_source(saved):
    path = saved(
        TEXT + '\\Connections\\C\\connectionType = "OMM"\n\\Connections\\C\\source = "sim:trfx?seed=1"'
    )
    source, keywords = load(path).session("S").consumer()
    with omm.Consumer(source, **keywords) as consumer:
        assert "TRFX_MDFD_Standard" in consumer.services


def test_pyrfas_sample(shared, caplog):
    config = load(shared / "configs" / "pyrfa.cfg")
    session = config.session("Session1")
    keywords = {"user": "pyrfa", "application_id": "180", "position": "127.0.0.1"}
    for _ in range(2):
        assert session.consumer() == (
            "rssl://127.0.0.1:14002",
            keywords | {"login_attributes": {"InstanceId": "123"}},
        )
        session.report_ignored()
    (record,) = caplog.records
    assert "dacs_CbeEnabled" in record.message
    assert "rsslPort" not in record.message
    connections = [config.session(f"Session{number}").connections[0] for number in range(1, 6)]
    assert [each.type for each in connections] == ["RSSL"] * 3 + ["RSSL_NIPROV", "RSSL_PROV"]
    assert (connections[2].get("symbolList"), config.get(r"\PYRFA\Debug")) == ("0#BMD", "false")


def test_the_java_sample(shared, caplog):
    config = load(shared / "configs" / "rfa-java.xml")
    session = config.session("myNS::RSSLSession")
    assert session.consumer() == ("rssl://127.0.0.1:14002", {})
    session.report_ignored()
    assert config.get("/com/reuters/rfa/myNS/Connections/CONNECT_RSSED/portNumber") == "14002"
    assert not caplog.records


def test_another_kind_of_xml_is_refused(shared):
    with pytest.raises(omm.SourceError, match="not Java preferences XML"):
        load(shared / "configs" / "cme-channels.xml")

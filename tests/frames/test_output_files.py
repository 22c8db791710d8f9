"""No command destroys a file that cannot be made again, leaves a draft, or loses a recording."""

import csv
import os
import resource
import signal
import stat

import pytest
from pyarrow import parquet

import omm
from tests.support.waiting import until

SIM = "sim", "trfx", "--seconds", "0.2"
LIVE = "export", "sim:trfx", "--seconds", "0"


def contents(folder):
    return {each.name: each.read_bytes() for each in folder.iterdir()}


def rows_of(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "out").mkdir()
    return tmp_path / "out"


@pytest.fixture(params=["sim", "live", "capture"])
def words(request, script):
    return {"sim": SIM, "live": LIVE, "capture": ("export", script.snapshots().ticks(2).source)}[
        request.param
    ]


def test_an_old_file_is_kept_with_its_mode_unless_told_otherwise(command, folder, words):
    out = folder / "day.csv"
    for number, old in enumerate((b"first", b"second"), 1):
        out.write_bytes(old)  # The second time, this changes a file that the command made.
        out.chmod(0o640)
        result = command(*words, "--out", out)
        assert (result.status, f"day.csv.~{number}~" in result.err) == (0, True)
        assert contents(folder)[f"day.csv.~{number}~"] == old != out.read_bytes()
    out.write_bytes(b"third")
    assert command(*words, "--out", out, "--replace").status == 0
    assert [stat.S_IMODE(each.stat().st_mode) for each in folder.iterdir()] == [0o640] * 3


def test_only_what_can_be_made_again_is_replaced(command, folder, words):
    try:
        os.setxattr(folder, "user.test", b"")
    except (OSError, AttributeError):
        pytest.skip("the file system has no extended attributes")
    for _ in range(2):
        assert command(*words, "--out", folder / "day.csv").status == 0
    assert len(contents(folder)) == (2 if words == LIVE else 1)


def test_an_export_is_kept_if_another_capture_of_the_same_size_has_taken_the_name(command, folder, script):
    source = script.snapshots().ticks(2).source
    command("export", source, "--out", folder / "day.csv")
    os.utime(source.removeprefix("smallx:"), (1, 1))
    command("export", source, "--out", folder / "day.csv")
    assert sorted(contents(folder)) == ["day.csv", "day.csv.~1~"]


def test_a_link_is_followed_and_its_old_target_kept(command, folder, words):
    (folder / "real").write_bytes(b"old")
    (folder / "link.csv").symlink_to("real")
    command(*words, "--out", folder / "link.csv")
    assert ((folder / "link.csv").is_symlink(), contents(folder)["real.~1~"]) == (True, b"old")


def test_a_capture_can_go_to_redirected_standard_output(start, folder):
    with (folder / "day").open("w+b") as file:
        assert start(*SIM, "--out", "/dev/stdout", stdout=file).wait(30) == 0
        file.seek(0)
        assert contents(folder) == {"day": file.read()} != {"day": b""}


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGHUP])
def test_a_signal_leaves_the_old_capture_and_no_draft(start, folder, number):
    (folder / "day").write_bytes(b"old")
    before = signal.signal(signal.SIGHUP, signal.SIG_DFL)  # The command would inherit nohup.
    process = start("sim", "smallx", "--seconds", "1e6", "--out", folder / "day")
    signal.signal(signal.SIGHUP, before)
    until(lambda: any(each.stat().st_size > 3 for each in folder.iterdir()))
    process.send_signal(number)
    assert (process.wait(30), contents(folder)) == (130, {"day": b"old"})


@pytest.fixture
def recording(provider, start, folder):
    """Starts a live export of X, and returns once that has its stream."""
    with omm.Server(provider, rssl=0) as server:

        def begin(name, *items, **more):
            source = f"rssl://{server.rssl_address}"
            process = start("export", source, "X", *items, "--out", folder / name, **more)
            until(lambda: provider.item.watched)
            return process

        yield begin


def test_a_recording_that_is_killed_leaves_its_rows_and_keeps_them_private(provider, recording, folder):
    (folder / "day.parquet").touch(0o600)
    process = recording("day.parquet")
    provider.item.update({"BID": 77})
    until(lambda: any(b",77," in data for data in contents(folder).values()))
    process.kill()
    process.wait()
    (journal,) = folder.glob(".day.parquet.csv.*")
    assert [row["bid"] for row in rows_of(journal)] == ["1", "77"]
    assert {stat.S_IMODE(each.stat().st_mode) for each in folder.iterdir()} == {0o600}


def test_a_recording_that_fails_is_a_whole_file(provider, recording, folder):
    late = provider.feed.publish("LATE")
    process = recording("day.parquet", "LATE")
    until(lambda: late.watched)
    provider.item.update({"BID": 77})
    late.set_state(omm.State("Closed", "Suspect", "NotFound", "no such item"))
    assert (process.wait(30), b"no such item" in process.stderr.read()) == (1, True)
    assert list(contents(folder)) == ["day.parquet"]
    assert parquet.read_table(folder / "day.parquet")["bid"].to_pylist() == [1, 77]


@pytest.mark.parametrize(("name", "left"), [("day.csv", "day.csv"), ("day.parquet", "day.parquet.csv")])
def test_a_recording_that_runs_out_of_room_keeps_its_whole_rows(provider, recording, folder, name, left):
    process = recording(name, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (500, 500)))
    for price in range(2, 50):
        provider.item.update({"BID": price})
    assert (process.wait(30), b"cannot write" in process.stderr.read()) == (1, True)
    assert list(contents(folder)) == [left]
    rows = rows_of(folder / left)
    assert (
        [(row["bid"], row["ask_size"]) for row in rows] == [(str(n + 1), "") for n in range(len(rows))] != []
    )


def test_a_deep_table_of_shallow_books_is_one_row_group(command, script, folder):
    source = script.snapshots().ticks(150).source
    assert command("export", source, "--depth", 1000, "--out", folder / "deep.parquet").status == 0
    file = parquet.ParquetFile(folder / "deep.parquet")
    assert (file.metadata.num_row_groups, file.metadata.num_rows) == (1, 302)
    assert file.read(["bid_size_1"])["bid_size_1"][-1].as_py() == 151

"""A venue's capture, as desks really keep them: damaged, joined, of two interfaces, or with a clock that steps."""

import gzip
import tempfile
from pathlib import Path

import omm
from omm import frames
from omm_cme.protocol import OWN_SCHEMA
from omm_sbe.datagram import SECOND
from tests.simulation.capture_files import frame, pcap, pcapng
from tests.simulation.network import SILENCE, START, Network
from tests.simulation.program import Program, pick_habits
from tests.simulation.truth import Finding, Kind

_HEADERS = 42  # Ethernet, IPv4 and UDP
_BATCH = SECOND // 4  # A capturing program writes each interface's packets for about this long at a time.


def whole(records, _network, _chance):
    return pcap(records)


def joined_files(records, _network, chance):
    cut, write = chance.randrange(1, len(records)), chance.choice((pcap, pcapng))
    return write(records[:cut]) + write(records[cut:])


def two_interfaces(records, _network, chance):
    """Line A loses packets that line B has, further on in the file."""
    kept = [each for each in records if each[1] == 1 or chance.random() > 0.05]
    return pcapng(sorted(kept, key=lambda each: (each[0] // _BATCH, each[1])))


def bad_checksums(records, _network, chance):
    """Line A has packets that were damaged on the wire, and line B has sound copies."""
    return pcap(
        (time, side, _flip(data, chance, _HEADERS) if side == 0 and chance.random() < 0.05 else data)
        for time, side, data in records
    )


def clock_step(records, network, chance):
    """The clock is set back an hour, and later the incremental lines die."""
    step, death = sorted(chance.randrange(network.joins_at, network.calm_at) for _ in range(2))
    port = network.lines["incremental"][0][1].to_bytes(2)
    return pcap(
        (time - 3600 * SECOND * (time > step), side, data)
        for time, side, data in records
        if time < death or data[36:38] != port
    )


def damaged_gzip(records, _network, chance):
    """One bit of a late packet changes on the disk. The capture has no UDP checksums to show which."""
    records = [(time, side, data[:40] + b"\0\0" + data[42:]) for time, side, data in records if side == 0]
    stored = gzip.compress(pcap(records), 0)
    while (at := stored.rfind(data := chance.choice(records[len(records) // 2 :])[2])) < 0:
        pass
    return stored[:at] + _flip(data, chance, _HEADERS) + stored[at + len(data) :]


def _flip(data, chance, first):
    at = chance.randrange(first, len(data))
    return data[:at] + bytes([data[at] ^ 1 << chance.randrange(8)]) + data[at + 1 :]


LOSSLESS = whole, joined_files, two_interfaces, bad_checksums
FORMS = *LOSSLESS, clock_step, damaged_gzip


def run(stack, seed, chance, counts, story, venue):
    form, network = chance.choice(FORMS), Network(venue, seed, hostile=False)
    story.append(name := form.__name__.replace("_", " "))
    network.truth.failure = None if form is whole else name
    first_trades = {}
    while network.now < network.calm_at + (form is clock_step) * (SILENCE + 1) * SECOND:
        network.step()
        if not network.flying:
            first_trades = {item: len(trades) for item, trades in network.truth.trades.items()}
    records = [
        (each.time, int(each.line[0].split(".")[2]) - 1, frame(each.line, each.payload))
        for each in sorted(network.flying)
    ]
    path = Path(stack.enter_context(tempfile.TemporaryDirectory()), "capture")
    path.write_bytes(form(records, network, chance))
    source = f"{venue}:{path}?silence={SILENCE}" + f"&schema={OWN_SCHEMA}" * (venue == "cme")
    if form is damaged_gzip:
        _check_refusal(source)
    elif form in LOSSLESS and chance.random() < 0.5:
        _check_trades(source, network, first_trades, counts)
    else:
        story += (habits := pick_habits(chance))
        _follow(stack, source, network, chance, habits, counts, form in LOSSLESS)


def _follow(stack, source, network, chance, habits, counts, lossless):
    consumer = stack.enter_context(omm.Consumer(source))
    program = Program(consumer, chance, habits, network.followers(counts))
    while not consumer.finished:
        program.dispatch()
        if not consumer.finished:
            program.act()
    for follower in program.followers:
        follower.check_age(network.now - SECOND // 2)
        if lossless and not habits:
            follower.check_end()
            if not follower.ok and follower.item in _listed_at_the_start(network):
                raise Finding(Kind.STUCK, f"{follower.item} ended {follower.state}")


def _listed_at_the_start(network):
    return [item for item, times in network.truth.times.items() if times[0] == START]


def _check_trades(source, network, first_trades, counts):
    """Nothing was lost, so the frame has every trade that the capture holds."""
    found, truth = {}, network.truth
    names = _symbols_by_id(source) if network.venue == "cme" else {}
    for row in frames.trades(source, arrow=True).to_pylist():
        if row["type"] in ("Trade", "Irregular"):
            item = names.get(row["item"], row["item"])
            found.setdefault(item, []).append((row["price"] * truth.unit, row["size"]))
    for item, trades in truth.trades.items():
        true, got = trades[first_trades.get(item, 0) :], found.get(item, [])
        if got != true:
            raise Finding(
                Kind.LOSS, f"the frame has {len(got)} trades of {item}, and the capture {len(true)}"
            )
        counts["trades"] += len(true)


def _symbols_by_id(source):
    """Until a CME capture has shown an instrument's definition, it is listed by its id."""
    with omm.Consumer(source) as consumer:
        consumer.run()
        listed = consumer.snapshot(["*known"], domain="SymbolList")["*known"].entries
    return {str(row["SECURITY_ID"]): name for name, row in listed.items()}


def _check_refusal(source):
    """The damage shows only at the end of the file. Then it is an error, or no book stays Ok."""
    try:
        with omm.Consumer(source) as consumer:
            last = {book.item: book.state for book in consumer.books()}
    except omm.OmmError:
        return
    for item in (item for item, state in last.items() if state.ok):
        raise Finding(Kind.FAILURE, f"after damaged gzip, {item} ended Ok")

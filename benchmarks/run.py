"""Runs the benchmarks, compiled and in plain Python, beside their peers, and prints the tables.

Every measurement is a fresh process, and the sides take turns in each round. A cell is the median of the rounds,
with their spread: half their range, as a share of the median. A ratio is our figure over the one beside it, taken
round by round. `--list` shows each row's command, which measures our side alone and can be profiled.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
from typing import NamedTuple

from harness import HERE, SHARED, SKIPPED

MODES = {"compiled": "required", "plain": "off"}  # with the value of OMM_COMPILE
FLOOD = "--count=100000", "--pause=0"  # which pyrfa cannot take: it slows as its backlog grows


class Row(NamedTuple):
    name: str
    work: str
    ours: tuple
    peer: tuple = ()
    own: tuple = ()  # a run of ours that stands in place of a peer, in each mode
    figure: str = "rate"
    slow: bool = False  # one round, unless more are asked for


def rssl(reader, *options):
    return "rssl_updates.py", reader, *options


def with_peer(name, work, *command, **details):
    return Row(name, work, command, (*command, "--peer"), **details)


def latency(figure, work):
    ours, bare = (("live_feed.py", reader, "--seconds=2") for reader in ("latency", "recv"))
    return Row("latency", f"Datagram to callback, {work} µs / bare recv", ours, bare, figure=figure)


def many_items(items):
    return rssl("callback", "--varied", *FLOOD, f"--items={items}")


RATES = [
    Row("market", "Moving quotes, every field by id", ("market_load.py", "all")),
    Row("market", "Moving quotes, to_dict()", ("market_load.py", "dict")),
    Row("market", "Moving quotes, two fields", ("market_load.py", "two")),
    Row("market", "Moving quotes through a gateway", ("market_load.py", "gateway")),
    Row("dict", "RSSL to dict of 22 fields / pyrfa", rssl("dict"), rssl("peer")),
    Row("callback", "RSSL to callback, 2 fields / pyrfa", rssl("callback"), rssl("peer")),
    Row("flood", "RSSL to dict, no pauses / pyrfa paced", rssl("dict", *FLOOD), rssl("peer")),
    Row("flood", "RSSL to callback, no pauses / pyrfa paced", rssl("callback", *FLOOD), rssl("peer")),
    Row("varied", "RSSL to dict, varied values / pyrfa", rssl("dict", "--varied"), rssl("peer", "--varied")),
    Row("varied", "RSSL to callback, varied / pyrfa", rssl("callback", "--varied"), rssl("peer", "--varied")),
    with_peer("smallx", "Small Exchange to books / sbe", "capture_to_books.py"),
    with_peer(
        "clean", "The same, clean.pcap / sbe", "capture_to_books.py", SHARED / "captures/smallx/clean.pcap"
    ),
    with_peer("cme", "CME to books / sbedecoder", "cme_books.py"),
]
OTHERS = [
    latency("median", "median"),
    latency("p99", "99th percentile"),
    Row(
        "burst",
        "RSSL rate, bursts of 2,000 / of 200",
        rssl("callback", "--burst=2000", "--pause=150"),
        own=rssl("callback"),
    ),
    Row("items", "RSSL rate, 100,000 items / 10,000", many_items(100_000), own=many_items(10_000)),
    Row("bytes", "Bytes an item, consumer over RSSL", ("item_memory.py", "rssl"), figure="bytes", slow=True),
    Row("bytes", "Bytes an item, with its provider", ("item_memory.py", "local"), figure="bytes", slow=True),
    with_peer("dictionary", "Vendor's dictionary, seconds / pyrfa", "dictionary_load.py", figure="seconds"),
    Row("limit", "Loss-free packets a second, live", ("live_feed.py", "limit"), slow=True),
]


def python(mode, *arguments):
    environment = os.environ | {"OMM_COMPILE": MODES[mode]}
    return subprocess.run([sys.executable, *arguments], env=environment, capture_output=True, text=True)


class Results:
    """The figures of each command in each mode, by round, or the reason why there are none."""

    def __init__(self, modes):
        self.rounds, self.reasons, self.failures = {}, {}, []
        self.absent = dict.fromkeys(MODES.keys() - modes, "")
        probe = "import omm"  # It fails if compiled kernels are required and missing.
        if "compiled" in modes and python("compiled", "-c", probe).returncode:
            self.absent["compiled"] = "not built"

    def measure(self, command, mode, number):
        """Rows that need the same run in one round share it."""
        key = command, mode
        if not command or key in self.reasons or len(self.rounds.setdefault(key, [])) > number:
            return
        done = python(mode, HERE / command[0], *command[1:])
        if done.returncode == SKIPPED:
            self.reasons[key] = f"skipped: {done.stderr.strip()}"
        elif done.returncode:
            self.reasons[key] = "failed"
            self.failures.append(f"{spelled(command)} ({mode}) failed:\n{done.stderr}")
        else:
            self.rounds[key].append(json.loads(done.stdout.splitlines()[-1]))

    def run_round(self, row, number):
        self.measure(row.peer, "plain", number)
        for mode in MODES:
            if mode not in self.absent and (row.peer, "plain") not in self.reasons:
                self.measure(row.own, mode, number)
                self.measure(row.ours, mode, number)

    def values(self, row, command, mode):
        return [figures[row.figure] for figures in self.rounds.get((command, mode), ())]

    def cells(self, row):
        keys = [(row.peer, "plain"), *((command, mode) for command in (row.ours, row.own) for mode in MODES)]
        if reasons := [self.reasons[key] for key in keys if key in self.reasons]:
            return [row.work, reasons[0]]
        peer = self.values(row, row.peer, "plain")
        cells = [row.work, summary(peer)]
        for mode in MODES:
            ours, beside = self.values(row, row.ours, mode), peer or self.values(row, row.own, mode)
            ratios = [own / other for own, other in zip(ours, beside, strict=False)]
            cells += [self.absent.get(mode, summary(ours)), summary(ratios)]
        return cells


def spelled(command):
    return " ".join(map(str, command))


def summary(values):
    if not values:
        return ""
    median = statistics.median(values)
    text = f"{median:,.0f}" if median >= 100 else f"{median:#.3g}"
    return f"{text} ±{(max(values) - min(values)) / 2 / median:.0%}" if len(values) > 1 else text


def print_table(title, rows):
    rows = [[title, "Peer", "Compiled", "Ratio", "Plain Python", "Ratio"], *rows]
    first = max(len(row[0]) for row in rows)
    widths = [max(len(row[at]) for row in rows if len(row) > 2) for at in range(1, 6)]
    for work, *cells in rows:
        print("  ".join([work.ljust(first), *map(str.rjust, cells, widths)]).rstrip())
    print(flush=True)


def main():
    names = list(dict.fromkeys(row.name for row in RATES + OTHERS))
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"any of {', '.join(names)}; by default all")
    parser.add_argument("--mode", choices=MODES, help="by default both")
    parser.add_argument("--rounds", type=int, help="by default 3, and 1 for bytes and limit")
    parser.add_argument("--list", action="store_true", help="show the commands, and run nothing")
    options = parser.parse_args()
    if unknown := sorted(set(options.rows) - set(names)):
        parser.error(f"there is no row {unknown[0]}: choose from {', '.join(names)}")
    if options.rounds is not None and options.rounds < 1:
        parser.error("--rounds must be 1 or more")
    results = Results([options.mode] if options.mode else MODES)
    for title, table in ("Rate a CPU second / peer", RATES), ("Figure / beside", OTHERS):
        rows = [row for row in table if row.name in (options.rows or names)]
        if options.list:
            for row in rows:
                print(f"{row.name:12}{spelled(row.ours)}")
        elif rows:
            for number in range(options.rounds or 3):
                for row in rows:
                    if options.rounds or not (row.slow and number):
                        results.run_round(row, number)
            print_table(title, [results.cells(row) for row in rows])
    sys.exit("\n".join(results.failures) or None)


if __name__ == "__main__":
    main()

"""Seeded faults of every kind, with all that a program is told held against the truth.

python tests/fault_simulation.py FIRST_SEED END_SEED

The seed chooses one of three settings, each a module of `simulation/`: a venue's live lines, a venue's capture,
or a provider's servers. A run in process is the same every time. Where sockets and threads take part, the seed
gives the same actions, but their timing varies.
"""

import contextlib
import logging
import random
import sys
from collections import Counter

from tests.simulation import captures, lines, routes, servers
from tests.simulation.network import VENUES
from tests.simulation.truth import Finding

SETTINGS = lines, lines, captures, servers, lines
TOTALS = (
    *("Ok books", "Suspect books", "trades", "named fields", "gaps", "malformed packets"),
    *("restarts", "failed callbacks", "changes of handles"),
)


def run(seed, venue=None, setting=None):
    """Raises a `Finding` at the first fault. Returns counts of what happened."""
    setting, venue = setting or SETTINGS[seed % len(SETTINGS)], venue or VENUES[seed % len(VENUES)]
    counts, story = Counter(), [setting.__name__.rpartition(".")[2], *[venue] * (setting is not servers)]
    try:
        with contextlib.ExitStack() as stack:
            setting.run(stack, seed, random.Random(f"program {seed}"), counts, story, venue)
    except Exception as error:
        error.add_note(f"seed {seed} ({', '.join(story)})")
        raise
    return counts


def main(first, end):
    logging.disable(logging.ERROR)
    total, kinds = Counter(), Counter()
    for seed in range(first, end):
        try:
            total += run(seed) + Counter(passed=1)
        except Exception as error:
            found = isinstance(error, Finding)
            kinds[error.kind if found else "an exception"] += 1
            print(f"{error.__notes__[-1]}: {error if found else repr(error)}", flush=True)
    for kind, count in kinds.most_common():
        print(f"{count:,} with {kind}")
    total["failed"] = kinds.total()
    print(", ".join(f"{total[name]:,} {name}" for name in ("passed", "failed", *TOTALS)))
    return kinds.total() > 0


if __name__ == "__main__":
    try:
        sys.exit(main(int(sys.argv[1]), int(sys.argv[2])))
    finally:
        routes.close_broker()

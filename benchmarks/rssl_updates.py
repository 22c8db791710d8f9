"""MarketPrice updates of 22 fields, from an RSSL socket to the program.

`dict` is a pyrfa program on omm.compat.pyrfa, `callback` an omm.Consumer that reads the bid and the ask, and
`peer` the same pyrfa program on real pyrfa. The time is the CPU time of the consumer's whole process, from the
request of the last item to the last update. Every bid is then compared with the one that was sent.
"""

import argparse
import time

import pyrfa_program
from harness import PATIENCE, check, check_delivery, child, figures_from, need_pyrfa, report
from rssl_source import DICTIONARY, FIELDS, amplified, varied

import omm
from omm.compat import pyrfa


def await_refreshes(consumer, opened, count):
    """The client adds something to `opened` for each."""
    while len(opened) < count:
        check(consumer.dispatch(PATIENCE), f"only {len(opened):,} items were opened")


def by_callback(port, options):
    bids, opened, ask = [], [], None

    def on_event(event):
        nonlocal ask
        message = event.message
        if isinstance(message, omm.Update):
            fields = message.fields
            bids.append(fields["BID"])
            ask = fields["ASK"]
        elif isinstance(message, omm.Refresh):
            opened.append(None)

    with omm.Consumer(
        f"rssl://127.0.0.1:{port}", dictionary=DICTIONARY, request_timeout=PATIENCE
    ) as consumer:
        if names := [f"ITEM{number}" for number in range(1, options.items)]:
            consumer.register_batch(omm.Request(), names, on_event)
            await_refreshes(consumer, opened, len(names))
        start = time.process_time()
        consumer.register_client(omm.Request("ITEM0"), on_event)
        while len(bids) < options.count and consumer.dispatch(10):
            pass
        seconds = time.process_time() - start
        check_delivery(consumer)
    check(ask is not None, "no ask was read")
    return seconds, bids


def unpack(seconds, bids, last):
    check(
        type(last) is dict and len(last.keys() - {"MTYPE", "RIC", "SERVICE"}) == FIELDS,
        f"an update was {last}",
    )
    return seconds, bids


def by_dict(port, options):
    session, figures = pyrfa_program.read_updates(pyrfa, port, DICTIONARY, options.count)
    session.close()
    return unpack(**figures)


def by_peer(port, options):
    with child(need_pyrfa(), pyrfa_program.__file__, "read_updates", port, DICTIONARY, options.count) as peer:
        return unpack(**figures_from(peer))


def main():
    readers = {"dict": by_dict, "callback": by_callback, "peer": by_peer}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("reader", choices=readers)
    parser.add_argument("--varied", action="store_true", help="values that change, in place of amplify.py")
    parser.add_argument("--count", type=int, default=10_000, help="updates, a multiple of the burst")
    parser.add_argument("--burst", type=int, default=200, help="updates sent at once")
    parser.add_argument("--pause", type=int, default=15, help="milliseconds between bursts")
    parser.add_argument("--items", type=int, default=1, help="open items, with callback and --varied")
    options = parser.parse_args()
    if options.count % options.burst:
        parser.error("--count must be a multiple of --burst")
    if options.items > 1 and not (options.varied and options.reader == "callback"):
        parser.error("--items needs callback and --varied")
    pace = options.count, options.burst, options.pause
    with varied(*pace, options.items) if options.varied else amplified(*pace) as (port, sent):
        seconds, bids = readers[options.reader](port, options)
    check(len(bids) >= options.count, f"only {len(bids):,} of {options.count:,} updates came")
    bids = [round(float(bid), 2) for bid in bids[: options.count]]
    check(bids == sent(bids), "the bids are not those that were sent")
    report(rate=options.count / seconds)


if __name__ == "__main__":
    main()

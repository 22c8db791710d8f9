"""CPU seconds to load the vendor's full dictionary from its two files and look up a field, in a fresh process.

The peer is pyrfa's `dictionaryRequest`, which reads the files once it is logged in.
"""

import argparse
import time

import pyrfa_program
from harness import VENDOR_DICTIONARY, check, child, figures_from, need_file, need_pyrfa, report
from rssl_source import varied

import omm


def ours():
    start = time.process_time()
    bid = omm.Dictionary.load(VENDOR_DICTIONARY)["BID"].fid
    return {"seconds": time.process_time() - start, "bid": bid}


def theirs():
    python = need_pyrfa()
    with (
        varied(1, 1, 0) as (port, _),
        child(python, pyrfa_program.__file__, "load_dictionary", port, VENDOR_DICTIONARY) as peer,
    ):
        return figures_from(peer)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peer", action="store_true")
    options = parser.parse_args()
    need_file(VENDOR_DICTIONARY)
    figures = theirs() if options.peer else ours()
    check(figures["bid"] == 22, "the dictionary was not loaded")
    report(seconds=figures["seconds"])

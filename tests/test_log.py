"""A warning is the same record whether or not structlog has been imported."""

import subprocess
import sys

PROGRAM = """
import logging, sys
from omm import log

logging.basicConfig(stream=sys.stdout, format="%(name)s %(levelname)s %(message)s %(facts)s")
for _ in range(2):
    log.warn("a packet was dropped", line="A\\n", count=2)
    print("structlog" in sys.modules)
    log.prepare()
"""


def test_a_warning_needs_no_import_and_reads_the_same_after_one():
    run = subprocess.run([sys.executable, "-c", PROGRAM], capture_output=True, text=True, check=True)
    before, imported_before, after, imported_after = run.stdout.splitlines()
    assert (imported_before, imported_after) == ("False", "True")
    assert before.startswith("omm WARNING a packet was dropped line='A\\n' count=2 {'event': ")
    assert after == before

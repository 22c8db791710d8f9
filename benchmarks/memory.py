"""Peak memory of `omm book --json --each`, on a capture and on one ten times as long."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path


def peak_megabytes(source):
    command = [sys.executable, "-m", "omm", "book", source, "--json", "--each"]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"{' '.join(command)} failed")
    return usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        for venue in "smallx", "trfx":
            for seconds in 60, 600:
                # Made in another process, since a child's peak starts from the size of its parent.
                capture = Path(folder, "capture.pcap")
                subprocess.run(
                    [sys.executable, "-m", "omm", "sim", venue, "--out", capture, "--seconds", str(seconds)],
                    check=True,
                )
                size, peak = capture.stat().st_size / 2**20, peak_megabytes(f"{venue}:{capture}")
                print(f"{venue:7}{size:6.1f} MiB of capture {peak:6.1f} MiB at the peak")

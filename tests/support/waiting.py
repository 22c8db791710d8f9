"""Waiting for something that another thread or process does."""

import time


def until(condition, *, step=None, seconds=30):
    """Return the first true result of `condition`. Between tries, call `step`, or else sleep for a moment."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"it did not happen within {seconds} seconds"
        if step:
            step()
        else:
            time.sleep(0.005)
    return result

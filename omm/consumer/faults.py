"""What a provider has done wrong on item streams. Each is also a status, for the handles that it harms."""

from omm import log


class Faults:
    def __init__(self) -> None:
        self.count = 0

    def note(self, event: str, **facts: object) -> None:
        """`event` is a fixed text, by which the log is limited."""
        self.count += 1
        log.warn(event, **facts)

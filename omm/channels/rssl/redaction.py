"""Keeps login names, tokens and passwords out of a conversation that is shown to somebody."""

from typing import Any

import attrs

from omm.domains.login import Secrets
from omm.model import HIDDEN, SECRETS, Ack, Domain, ElementList, Message
from omm.primitives import DataType


class Redactor:
    """Hides one connection's secrets. It remembers them, because a server may echo one in any text."""

    def __init__(self) -> None:
        self._secrets = Secrets([])
        self._latest: dict[str, str] = {}

    def hide(self, message: Message) -> Message:
        changes: dict[str, Any] = {}
        if message.domain == Domain.LOGIN:
            if message.name:
                self._note("name", message.name)
                changes["name"] = HIDDEN
            for part in "attributes", "payload":
                changes[part] = self._within_login(getattr(message, part))
            if message.extended_header:
                changes["extended_header"] = HIDDEN.encode()
        elif isinstance(message.payload, Message):
            changes["payload"] = self.hide(message.payload)
        if (state := getattr(message, "state", None)) is not None:
            changes["state"] = self._secrets.hide(state)
        if isinstance(message, Ack):
            changes["text"] = self._secrets.hide(message.text)
        return attrs.evolve(message, **changes) if changes else message

    def _within_login(self, value: object) -> object:
        if isinstance(value, Message):
            return self.hide(value)
        # There is no telling what an opaque part of a login holds.
        if isinstance(value, bytes | str):
            return HIDDEN
        if not isinstance(value, ElementList):
            return value
        secret = SECRETS & value.keys()
        for name in secret:
            self._note(name, value[name])
        values = {name: HIDDEN if name in secret else self._element(each) for name, each in value.items()}
        types = {name: DataType.ASCII_STRING if name in secret else value.type_of(name) for name in value}
        return ElementList(values, types, value.number)

    def _element(self, value: object) -> object:
        if isinstance(value, ElementList | Message):
            return self._within_login(value)
        return self._secrets.hide(value)

    def _note(self, name: str, secret: object) -> None:
        text = secret.decode("latin-1") if isinstance(secret, bytes) else secret
        if text and isinstance(text, str) and self._latest.get(name) != text:
            self._latest[name] = text
            # `Secrets` keeps only the latest few, so all are added again, or new tokens would oust a password.
            for each in self._latest.values():
                self._secrets.add(each)

"""Keeps secrets out of the errors that repeat what a user wrote."""

import re

_CREDENTIALS = re.compile(r"""(//|^|['"\s])[^\s'"/]{1,1000}@""")


def hidden(text: str) -> str:
    """The text without what stands before the @ of a URL."""
    return _CREDENTIALS.sub(r"\1***@", text) if "@" in text else text

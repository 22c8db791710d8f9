"""RFA's exceptions, within omm's tree.

UsageError
├── OMMException                   a message or a value is used as what it is not
└── DispatchException
    └── DeactivatedException       the queue is deactivated
DictionaryError = DictionaryException
"""

from omm.errors import DictionaryError, UsageError

DictionaryException = DictionaryError


class OMMException(UsageError):
    """A message or a value is used as what it is not."""


class DispatchException(UsageError):
    """A queue cannot be dispatched."""


class DeactivatedException(DispatchException):
    """The queue is deactivated or destroyed."""

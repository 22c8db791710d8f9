"""`from omm.compat import pyrfa` stands in for `import pyrfa`. The submodules are private.

`interface` has pyrfa's calls, and passes each to a `consumer`, an `interactive` provider or a `non_interactive` one.
"""

from omm.compat.pyrfa.interface import Pyrfa

__all__ = ["Pyrfa"]
__version__ = "8.5.3"  # This is the version of pyrfa whose interface the package follows.

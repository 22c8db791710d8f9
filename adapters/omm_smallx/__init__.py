"""The Small Exchange order book and index feeds."""

import omm  # noqa: F401  (first, since it decides whether our modules are the compiled ones)

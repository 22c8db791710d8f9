"""The kit that SBE adapters share: schemas, codec, captures, line arbitration and books."""

import omm  # noqa: F401  (first, since it decides whether our modules are the compiled ones)

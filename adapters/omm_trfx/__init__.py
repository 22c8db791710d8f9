"""The Thomson Reuters (LSEG) FX Matching SBE feed."""

import omm  # noqa: F401  (first, since it decides whether our modules are the compiled ones)

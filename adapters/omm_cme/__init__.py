"""CME MDP 3.0."""

import omm  # noqa: F401  (first, since it decides whether our modules are the compiled ones)

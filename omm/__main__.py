"""`python -m omm` is the `omm` command."""

import sys

from omm.cli.main import main

sys.exit(main())

"""The `omm` command. `main.py` is its entry point, and `commands/` has a module for each command."""

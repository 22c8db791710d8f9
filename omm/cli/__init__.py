"""The `omm` command."""

"""The commands. Each imports its slow libraries itself, so that the others start quickly."""

from omm.cli.commands import book, decode, demo, dictionary, export, listing, publish, serve, watch

COMMANDS = [each.command for each in (book, decode, demo, dictionary, export, listing, publish, serve, watch)]

__all__ = ["COMMANDS"]

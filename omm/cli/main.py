"""The `omm` command group, and what every command does with errors."""

import logging
import os
import sys
from collections import UserDict
from importlib.metadata import EntryPoint, entry_points
from typing import Any

import click

from omm import log, native
from omm.cli.printing import LogLines
from omm.errors import OmmError
from omm.secrets import without_secrets

_GROUP = "omm.commands"
_OWN = "book", "decode", "demo", "dict", "export", "list", "publish", "serve", "watch"


class _Commands(UserDict[str, Any]):
    """Holds the entry points of omm's commands and of adapters', and loads a command when it is looked up."""

    def __init__(self) -> None:
        own = [EntryPoint(name, f"omm.cli.commands.{name}:command", _GROUP) for name in _OWN]
        self.data = {each.name: each for each in (*entry_points(group=_GROUP), *own)}

    def __getitem__(self, name: str) -> Any:
        return self.data[name].load()


@click.group(commands=_Commands(), context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="omm-consumer", message=f"omm %(version)s ({native.mode()})")
def cli() -> None:
    """Market data from a SOURCE: sim:VENUE, VENUE:FILE for a capture, feeds.toml, or an rssl, ws or nats URL."""


def main(arguments: list[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    handler = LogLines()
    written = sys.argv[1:] if arguments is None else arguments
    logging.getLogger("omm").addHandler(handler)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        # On Windows, click would replace an item named * by the names of the folder's files.
        result = cli.main(arguments, "omm", standalone_mode=False, obj=handler, windows_expand_args=False)
        sys.stdout.flush()
    except click.exceptions.NoArgsIsHelpError as error:
        print(error.format_message())
        return 2
    except click.ClickException as error:
        handler.say(without_secrets(error.format_message(), written), "error")
        return error.exit_code
    except BrokenPipeError:
        # Otherwise Python would complain of the closed pipe as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (OmmError, OSError) as error:
        handler.say(without_secrets(str(error), written), "error")
        return 1
    except (click.Abort, KeyboardInterrupt):
        return 130
    finally:
        log.report_suppressed(at_end=True)
        logging.getLogger("omm").removeHandler(handler)
    return result if isinstance(result, int) else 0

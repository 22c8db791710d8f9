"""The `omm` command group, and what every command does with errors."""

import logging
import os
import sys
from importlib.metadata import entry_points

import click

from omm import log, native
from omm.cli import book, decode, demo, dictionary, export, listing, serve, watch
from omm.cli.log_lines import LogLines
from omm.errors import OmmError
from omm.secrets import without_secrets


class _Group(click.Group):
    """Adds the commands that adapters offer in the entry point group `omm.commands`."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted({*self.commands, *entry_points(group="omm.commands").names})

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name in self.commands:
            return self.commands[cmd_name]
        return next((entry.load() for entry in entry_points(group="omm.commands", name=cmd_name)), None)


@click.group(cls=_Group, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="omm-consumer", message=f"omm %(version)s ({native.mode()})")
def cli() -> None:
    """Market data from a SOURCE: sim:VENUE, VENUE:FILE for a capture, feeds.toml, or an rssl, ws or nats URL."""


for _command in book.book, decode.decode, demo.demo, dictionary.dictionary, listing.listing, watch.watch:
    cli.add_command(_command)
cli.add_command(export.export)
cli.add_command(serve.serve)
cli.add_command(serve.publish)


def main(arguments: list[str] | None = None) -> int:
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
        return _fail(handler, without_secrets(error.format_message(), written), error.exit_code)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python would complain as it exits
        return 1
    except (OmmError, OSError) as error:
        return _fail(handler, without_secrets(str(error), written), 1)
    except (click.Abort, KeyboardInterrupt):
        return 130
    finally:
        log.report_suppressed(at_end=True)
        logging.getLogger("omm").removeHandler(handler)
    return result if isinstance(result, int) else 0


def _fail(lines: LogLines, text: str, code: int) -> int:
    lines.say(text, "error")
    return code

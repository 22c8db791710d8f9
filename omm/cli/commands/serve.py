import gc
from functools import partial
from typing import Any

import click
from click.core import ParameterSource

from omm.cli.options import seconds_option
from omm.cli.printing import LogLines
from omm.cli.running import on_signal
from omm.cli.serve_file import read_arguments, with_limit
from omm.server import Limits, Server

_PORT = "[HOST:]PORT"
# A batch of events for many clients is fewer objects than this, so it is gone before the garbage collector looks.
_YOUNG_OBJECTS = 50_000


@click.command("serve")
@click.argument("sources", nargs=-1, required=True, metavar="SOURCE...")
@click.option("--rssl", metavar=_PORT, help="Where to listen for RSSL. A bare port is on loopback.")
@click.option("--ws", metavar=_PORT, help="Where to listen for the WebSocket API, and serve the page.")
@click.option("--nats", metavar="URL", help="A NATS broker to publish on, as nats://HOST:PORT.")
@click.option("--metrics", metavar=_PORT, help="Where to serve /metrics and /health.")
@click.option("--log-json", is_flag=True, help="Log one JSON object a line.")
@click.option("--origin", "origins", multiple=True, metavar="URL", help="Let this site's pages connect.")
@click.option("--users", metavar="FILE", help="Check logins against this file of users and their services.")
@click.option("--allow-anyone", is_flag=True, help="Listen beyond loopback with no check of logins.")
@click.option("--allow-cleartext", is_flag=True, help="Take secrets beyond loopback without TLS.")
@click.option("--certificate", metavar="FILE", help="Speak TLS, with this PEM certificate.")
@click.option("--key", metavar="FILE", help="The certificate's key, if it is in a file of its own.")
@click.option("--compression", type=click.Choice(["none", "zlib", "lz4"], case_sensitive=False), default="none",
              help="What to grant a client that asks for it.")  # fmt: skip
@click.option("--limit", "limits", multiple=True, metavar="NAME=N", help="Change a limit, as clients=50.")
@seconds_option
@click.pass_context
def command(ctx: click.Context, /, sources: tuple[str, ...], limits: tuple[str, ...], **flags: Any) -> None:
    """Serve the sources over RSSL, the WebSocket API or NATS, until Ctrl-C or SIGTERM.

    A TOML file among them can set every flag, in a [serve] table. --origin and --limit can be repeated.
    """
    lines = ctx.ensure_object(LogLines)
    lines.as_json = flags["log_json"]
    named, from_file = read_arguments(sources, has_nats=flags["nats"] is not None)
    for name, value in from_file.items():
        if name == "limits" or ctx.get_parameter_source(name) is not ParameterSource.COMMANDLINE:
            flags[name] = value
    lines.as_json, seconds = flags.pop("log_json"), flags.pop("seconds")
    for name, _, value in (each.partition("=") for each in limits):
        flags["limits"] = with_limit(flags.get("limits", Limits()), name, value)
    ctx.call_on_close(partial(gc.set_threshold, *gc.get_threshold()))
    gc.set_threshold(_YOUNG_OBJECTS)
    with Server(*named, **flags) as server, on_signal(server.stop):
        if flags["rssl"] is not None:
            lines.say(f"listening on rssl://{server.rssl_address}")
        if flags["ws"] is not None:
            place = f"{'s' if flags['certificate'] else ''}://{server.ws_address}"
            lines.say(f"listening on ws{place}/WebSocket, with a page at http{place}/")
        if flags["nats"] is not None and (nats := server.stats().nats) and nats.node:
            lines.say(f"publishing on nats://{nats.node}")
        if flags["metrics"] is not None:
            lines.say(f"metrics at http://{server.metrics_address}/metrics")
        server.wait(seconds)

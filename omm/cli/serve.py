"""`omm serve` and `omm publish`."""

import contextlib
import threading
from typing import Any

import click
from click.core import ParameterSource

from omm.cli.common import items_argument, on_signal, seconds_option
from omm.cli.log_lines import LogLines
from omm.cli.serve_file import configured, limit_values
from omm.consumer import Settings
from omm.errors import SourceError, UsageError
from omm.model.messages import Domain, domain_name, to_domain
from omm.server.limits import Limits
from omm.server.public import Server

_HUB_PORT = 14003


@click.command()
@click.argument("sources", nargs=-1, required=True, metavar="SOURCE...")
@click.option("--rssl", metavar="[HOST:]PORT", help="Where to listen for RSSL. A bare port is on loopback.")
@click.option(
    "--ws", metavar="[HOST:]PORT", help="Where to listen for the WebSocket API, and serve the page."
)
@click.option(
    "--nats", metavar="nats://HOST:PORT", help="A NATS broker to publish on, or several of its nodes."
)
@click.option("--metrics", metavar="[HOST:]PORT", help="Where to serve /metrics and /health.")
@click.option("--log-json", is_flag=True, help="Log one JSON object a line.")
@click.option("--origin", "origins", multiple=True, metavar="URL",
              help="Let another site's pages connect. It can be repeated.")  # fmt: skip
@click.option("--users", metavar="FILE", help="Check logins against this file of users and their services.")
@click.option("--allow-anyone", is_flag=True, help="Listen beyond loopback with no check of logins.")
@click.option(
    "--allow-cleartext", is_flag=True, help="Take passwords and tokens beyond loopback without TLS."
)
@click.option("--certificate", metavar="FILE", help="Speak TLS, with this PEM certificate.")
@click.option("--key", metavar="FILE", help="The certificate's key, if it is in a file of its own.")
@click.option("--compression", type=click.Choice(["none", "zlib", "lz4"], case_sensitive=False), default="none",
              help="What to grant a client that asks for it.")  # fmt: skip
@click.option(
    "--limit", "limits", multiple=True, metavar="NAME=N", help="Change a limit, such as clients=50."
)
@seconds_option
def serve(sources: tuple[str, ...], limits: tuple[str, ...], **flags: Any) -> None:
    """Serve the sources over RSSL, the WebSocket API or NATS, until Ctrl-C or SIGTERM.

    A TOML file among them can set every flag, in a [serve] table.
    """
    context = click.get_current_context()
    lines = context.find_object(LogLines) or LogLines()
    lines.as_json = flags["log_json"]
    named, from_file = configured(sources, flags["nats"] is not None)
    given = {name for name in flags if context.get_parameter_source(name) is ParameterSource.COMMANDLINE}
    options = flags | from_file | {name: flags[name] for name in given}
    lines.as_json, seconds = options.pop("log_json"), options.pop("seconds")
    options["limits"] = Limits(
        **options.get("limits", {}) | limit_values(dict(each.partition("=")[::2] for each in limits))
    )
    with Server(*named, **options) as server, on_signal(server._loop.stop):
        secure = "s" * bool(options["certificate"])
        if options["rssl"] is not None:
            lines.say(f"listening on rssl://{server.rssl_address}")
        if options["ws"] is not None:
            place = f"{secure}://{server.ws_address}"
            lines.say(f"listening on ws{place}/WebSocket, with a page at http{place}/")
        if server._loop.bridge is not None:
            lines.say(f"publishing on nats://{server._loop.bridge.first_node}")
        if options["metrics"] is not None:
            lines.say(f"metrics at http://{server.metrics_address}/metrics")
        server.wait(seconds)


@click.command()
@click.argument("source")
@items_argument
@click.option("--to", "target", required=True, metavar="rssl://HOST:PORT",
              help="The hub, or several with commas between them. The port is 14003 unless given.")  # fmt: skip
@click.option("--service", "services", multiple=True, help="Publish only this service. It can be repeated.")
@click.option(
    "--domain", "domains", multiple=True, help="Publish items only in this domain. It can be repeated."
)
@click.option("--send-dictionary", is_flag=True, help="Publish the source's dictionary too.")
@seconds_option
def publish(
    source: str,
    items: tuple[str, ...],
    target: str,
    services: tuple[str, ...],
    domains: tuple[str, ...],
    send_dictionary: bool,
    seconds: float | None,
) -> None:
    """Publish ITEMS, or every item in the symbol list, into an RTDS as a non-interactive provider."""
    from omm.channels.rssl.client import open_rssl  # Other commands start without these.
    from omm.channels.tcp.connection import check_url
    from omm.server.gateway.sources import Gateway
    from omm.server.publish.publisher import Selection
    from omm.server.publish.publishing import Publishing

    check_url(target)
    hub = open_rssl(_with_ports(target), {})
    settings = Settings(**hub.keywords)
    hub.check(settings.login_request())
    if hub.warm_standby:
        raise UsageError("a publisher has no warm standby: run one for each hub")
    selection = Selection(items, services, tuple(map(to_domain, domains)), send_dictionary)
    with contextlib.closing(Gateway([source], {}, send_dictionary)) as gateway:
        listed = {name: catalog.service for name, catalog in gateway.hub.catalogs.items()}
        for name in set(services) - listed.keys():
            raise UsageError(f"there is no service {name!r}; the services are {', '.join(listed)}")
        offered = {each for name in services or listed for each in listed[name].capabilities}
        for domain in set(selection.domains) - (offered - {Domain.DICTIONARY}):
            raise UsageError(f"the source has no items of {domain_name(domain)}")
        if not items and not any(listed[name].item_list for name in services or listed):
            raise UsageError("there is no symbol list among the services: name the items")
        publishing = Publishing(gateway, hub._addresses, hub._options, settings, selection, _say_connected)
        timer = threading.Timer(
            min(threading.TIMEOUT_MAX, 1e9 if seconds is None else seconds), publishing.stop
        )
        with on_signal(publishing.stop), contextlib.ExitStack() as running:
            timer.start()
            running.callback(timer.cancel)
            publishing.run()


def _say_connected(peer: str) -> None:
    click.echo(f"omm: publishing to rssl://{peer}", err=True)


def _with_ports(target: str) -> str:
    """What follows `rssl:`, with the usual port of a hub for each host that has none."""
    scheme, _, rest = target.strip().partition("://")
    if scheme.lower() != "rssl" or not rest:
        raise SourceError("write the hub as rssl://HOST:PORT")
    hosts, mark, query = rest.partition("?")
    listed = hosts.rstrip("/").split(",")
    ported = [each if ":" in each.rpartition("]")[2] else f"{each}:{_HUB_PORT}" for each in listed]
    return f"//{','.join(ported)}{mark}{query}"

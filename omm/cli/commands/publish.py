import click

from omm.channels.rssl import RsslChannel
from omm.cli.options import items_argument, seconds_option
from omm.cli.printing import note
from omm.cli.running import on_signal
from omm.consumer import Settings
from omm.errors import SourceError, UsageError
from omm.model import to_domain
from omm.server.publish import RtdsPublisher, Selection

_HUB_PORT = 14003


@click.command("publish")
@click.argument("source")
@items_argument
@click.option("--to", "target", required=True, metavar="rssl://HOST:PORT",
              help="The hub, or several with commas between them. The port is 14003 unless given.")  # fmt: skip
@click.option("--service", "services", multiple=True, help="Publish only this service. It can be repeated.")
@click.option("--domain", "domains", multiple=True, help="Publish only this domain. It can be repeated.")
@click.option("--send-dictionary", is_flag=True, help="Publish the source's dictionary too.")
@seconds_option
def command(
    source: str,
    items: tuple[str, ...],
    target: str,
    services: tuple[str, ...],
    domains: tuple[str, ...],
    send_dictionary: bool,
    seconds: float | None,
) -> None:
    """Publish ITEMS, or every item in the symbol list, into an RTDS as a non-interactive provider."""
    if not target.strip().lower().startswith("rssl://"):
        raise SourceError("write the hub as rssl://HOST:PORT")
    hubs = RsslChannel(target, {}, _HUB_PORT)
    settings = Settings.split(hubs.keywords)[0]
    hubs.check(settings.login_request())
    if hubs.warm_standby:
        raise UsageError("a publisher has no warm standby: run one for each hub")
    selection = Selection(items, services, tuple(map(to_domain, domains)), send_dictionary)
    publisher = RtdsPublisher(source, hubs.addresses, hubs.link_options, settings, selection, _say_connected)
    with on_signal(publisher.stop):
        publisher.run(seconds, check_selection=True)


def _say_connected(peer: str) -> None:
    note(f"publishing to rssl://{peer}")

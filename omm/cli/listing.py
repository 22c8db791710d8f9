"""`omm list`."""

import contextlib
import json
import time

import click

from omm.cli.common import Seconds, fail_if_damaged, progress_bar, write
from omm.consumer import Consumer, Event
from omm.domains import symbol_list
from omm.model.containers import Map, MapAction
from omm.model.messages import Domain, Refresh, Request, Status
from omm.model.state import State, suspect
from omm.model.text import printable


class _Names:
    def __init__(self) -> None:
        self.names: dict[str, None] = {}
        self.state: State = suspect("No answer yet")

    def process_event(self, event: Event) -> None:
        message = event.message
        if isinstance(message, Refresh) and message.clear_cache:
            self.names.clear()
        for entry in message.payload if isinstance(message.payload, Map) else ():
            name = symbol_list.name_of(entry.key)
            self.names.pop(name, None) if entry.action == MapAction.DELETE else self.names.setdefault(name)
        if (
            isinstance(message, Status) or (isinstance(message, Refresh) and message.complete)
        ) and message.state:
            self.state = message.state


@click.command("list")
@click.argument("source")
@click.option("--seconds", type=Seconds(min=0), default=30, show_default=True, metavar="S",
              help="How long a live source may take to define its instruments.")  # fmt: skip
@click.option("--json", "as_json", is_flag=True, help="One service a line.")
def listing(source: str, seconds: float, as_json: bool) -> None:
    """List the services and their instruments: for a capture, as they are at its end."""
    with Consumer(source) as consumer:
        channel = consumer._session.channel
        lists = {name: _Names() for name, service in consumer.services.items() if service.item_list}
        for name, names in lists.items():
            request = Request(consumer.services[name].item_list, domain=Domain.SYMBOL_LIST, service=name)
            consumer.register_client(request, names)
        with progress_bar(channel.progress, streams_output=False), contextlib.suppress(KeyboardInterrupt):
            if not channel.live:
                consumer.run()
            end = time.monotonic() + seconds
            while not consumer.finished and (left := end - time.monotonic()) > 0:
                if all(names.state.ok or names.state.closed for names in lists.values()):
                    break
                consumer.dispatch(left)
        services = consumer.services
    if not services:
        click.echo("omm: the source offers this user no service", err=True)
    for name, service in services.items():
        items = list(lists[name].names) if name in lists else []
        domains, state = [str(domain) for domain in service.capabilities], "Up" if service.up else "Down"
        if as_json:
            write(
                json.dumps({"service": name, "state": state, "domains": domains, "items": items}), live=False
            )
        else:
            for line in f"{name} ({state}): {', '.join(domains)}", *(f"  {item}" for item in items):
                write(printable(line), live=False)
        if name in lists and not lists[name].state.ok:
            click.echo(
                printable(f"omm: the list of {name} may not be whole: {lists[name].state.text}"), err=True
            )
    fail_if_damaged(channel)

"""`omm watch`."""

import contextlib
import time

import click

from omm.cli.common import check_service, fail_if_refused, progress_bar, seconds_option, service_option, write
from omm.consumer.blocking import Consumer
from omm.consumer.events import Event, Handle
from omm.model.json_form import dumps, to_json
from omm.model.messages import Refresh, Request, Status, to_domain
from omm.model.state import State


@click.command()
@click.argument("source")
@click.argument("items", nargs=-1, required=True)
@click.option("--domain", default="MarketPrice", show_default=True, help="A name or a number.")
@service_option
@seconds_option
@click.option("--json", "as_json", is_flag=True, help="One message a line, in the WebSocket API's form.")
def watch(
    source: str,
    items: tuple[str, ...],
    domain: str,
    service: str | None,
    seconds: float | None,
    as_json: bool,
) -> None:
    """Print the events of ITEMS, decoded by the dictionary."""
    number = to_domain(domain)
    events: list[Event] = []  # Printed outside the callback, where a closed pipe can end the command.
    refreshed: set[Handle] = set()
    refusals: dict[str, State] = {}
    with Consumer(source) as consumer, contextlib.suppress(KeyboardInterrupt):
        check_service(consumer, service)
        channel = consumer._session.channel
        requests = [Request(item, domain=number, service=service) for item in dict.fromkeys(items)]
        handles = {consumer.register_client(request, events.append) for request in requests}
        end = time.monotonic() + (1e9 if seconds is None else seconds)
        with progress_bar(channel.progress, streams_output=True):
            while handles and not consumer.finished and (left := end - time.monotonic()) > 0:
                consumer.dispatch(left)
                for event in events:
                    message = event.message
                    write(dumps(to_json(message)) if as_json else str(message), channel.live)
                    if isinstance(message, Refresh):
                        refreshed.add(event.handle)
                    elif isinstance(message, Status) and message.state and message.state.closed:
                        handles.discard(event.handle)
                        if event.handle not in refreshed:
                            refusals[message.name or ""] = message.state
                events.clear()
    fail_if_refused(refusals)

import contextlib
import time

import click

from omm.cli.options import items_argument, seconds_option, service_option
from omm.cli.printing import json_line
from omm.cli.running import progress_bar, raise_if_incomplete
from omm.codecs.json import to_json
from omm.consumer import Consumer, Event, Handle
from omm.errors import UsageError
from omm.model import Domain, Refresh, Request, Status, to_domain
from omm.primitives import State

_NAMELESS = Domain.LOGIN, Domain.SOURCE


def _domain(_ctx: click.Context, _param: click.Parameter, value: str) -> int:
    try:
        return to_domain(value)
    except UsageError as error:
        raise click.BadParameter(str(error)) from None


@click.command("watch")
@click.argument("source")
@items_argument
@click.option("--domain", default="MarketPrice", show_default=True, callback=_domain, help="Name or number.")
@service_option
@seconds_option
@click.option("--json", "as_json", is_flag=True, help="One message a line, in the WebSocket API's form.")
def command(
    source: str,
    items: tuple[str, ...],
    domain: int,
    service: str | None,
    seconds: float | None,
    as_json: bool,
) -> None:
    """Print the events of ITEMS, decoded by the dictionary. The domains Login and Source take no ITEMS."""
    if items and domain in _NAMELESS:
        raise click.UsageError(f"The domain {domain} has no items, so name none.")
    if not items and domain not in _NAMELESS:
        raise click.UsageError("Name at least one item; `omm list SOURCE` shows them.")
    # Events are printed outside the callback, where a closed pipe can end the command.
    events: list[Event] = []
    refreshed: set[Handle] = set()
    refusals: dict[str, State] = {}
    with Consumer(source) as consumer, contextlib.suppress(KeyboardInterrupt):
        consumer.session.check_service(service)
        requests = [Request(item, domain=domain, service=service) for item in dict.fromkeys(items or [None])]
        handles = {consumer.register_client(request, events.append) for request in requests}
        end = time.monotonic() + (1e9 if seconds is None else seconds)
        with progress_bar(consumer.progress, streams_output=True):
            while handles and not consumer.finished:
                consumer.dispatch(max(end - time.monotonic(), 0))
                for event in events:
                    message = event.message
                    print(json_line(to_json(message)) if as_json else str(message), flush=consumer.live)
                    if isinstance(message, Refresh):
                        refreshed.add(event.handle)
                    elif isinstance(message, Status) and message.state and message.state.closed:
                        handles.discard(event.handle)
                        if event.handle not in refreshed:
                            refusals[message.name or ""] = message.state
                events.clear()
                if time.monotonic() >= end:
                    break
    raise_if_incomplete(consumer, refusals)

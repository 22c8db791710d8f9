import contextlib
import json
import time

import click

from omm.cli.options import Seconds
from omm.cli.printing import note
from omm.cli.running import progress_bar, raise_if_incomplete
from omm.consumer import Consumer
from omm.domains import Service, SymbolList
from omm.model import Domain, Request, printable


@click.command("list")
@click.argument("source")
@click.option("--seconds", type=Seconds(min=0), default=30, show_default=True, metavar="S",
              help="How long a live source may take to define its instruments.")  # fmt: skip
@click.option("--json", "as_json", is_flag=True, help="One service a line.")
def command(source: str, seconds: float, as_json: bool) -> None:
    """List the services and their instruments: for a capture, as they are at its end."""
    with Consumer(source) as consumer:
        lists = {name: SymbolList() for name, service in consumer.services.items() if service.item_list}
        for name, image in lists.items():
            request = Request(consumer.services[name].item_list, domain=Domain.SYMBOL_LIST, service=name)
            consumer.register_client(request, lambda event: event.closure.apply(event.message), image)
        with progress_bar(consumer.progress, streams_output=False), contextlib.suppress(KeyboardInterrupt):
            if not consumer.live:
                consumer.run()
            end = time.monotonic() + seconds
            while not consumer.finished and (left := end - time.monotonic()) > 0:
                if all(image.state.ok or image.state.closed for image in lists.values()):
                    break
                consumer.dispatch(left)
        services = consumer.services
    if not services:
        note("the source offers this user no service")
    for name, service in services.items():
        _print(service, list(lists[name].names) if name in lists else [], as_json)
        if name in lists and not lists[name].state.ok:
            note(f"the list of {name} may not be whole: {lists[name].state.text}")
    raise_if_incomplete(consumer, {})


def _print(service: Service, items: list[str], as_json: bool) -> None:
    domains, state = [str(domain) for domain in service.capabilities], "Up" if service.up else "Down"
    if as_json:
        print(json.dumps({"service": service.name, "state": state, "domains": domains, "items": items}))
    else:
        print(printable(f"{service.name} ({state}): {', '.join(domains)}"))
        for item in items:
            print(printable(f"  {item}"))

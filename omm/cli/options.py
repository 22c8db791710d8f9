"""The arguments and flags that several commands take."""

import math

import click

from omm.secrets import secrets_in


class Seconds(click.FloatRange):
    """A range that refuses NaN, which click's own lets through."""

    name = "number"

    def convert(self, value: float, param: click.Parameter | None, ctx: click.Context | None) -> float:
        seconds: float = super().convert(value, param, ctx)
        if math.isnan(seconds):
            self.fail(f"{value!r} is not a valid number.", param, ctx)
        return seconds


def _check_name(_ctx: click.Context, _param: click.Parameter, name: str | None) -> str | None:
    """A name is sent to the source and printed, so a URL in the wrong place must not be taken for one."""
    if name is not None and "://" in name and secrets_in(name):
        raise click.BadParameter("a URL with a password cannot be a name.")
    return name


def _check_items(ctx: click.Context, param: click.Parameter, items: tuple[str, ...]) -> tuple[str, ...]:
    for item in items:
        _check_name(ctx, param, item)
        # Python turns an argument's undecodable bytes into lone surrogates, which no output can carry.
        if not item or any("\ud800" <= each <= "\udfff" for each in item):
            raise click.BadParameter(f"{item!r} cannot be an item's name.")
    return items


items_argument = click.argument("items", nargs=-1, callback=_check_items)
seconds_option = click.option("--seconds", type=Seconds(min=0), metavar="S", help="Stop after S seconds.")
service_option = click.option("--service", callback=_check_name, help="Ask only this service.")

import click

from omm.channels import file_version
from omm.cli.options import items_argument, seconds_option, service_option
from omm.cli.printing import note
from omm.cli.running import on_signal, progress_bar
from omm.errors import SourceError, UsageError
from omm.frames import export
from omm.output import Output


@click.command("export")
@click.argument("source")
@items_argument
@click.option("--out", required=True, metavar="FILE", help="A name that ends in .parquet or .csv.")
@click.option("--replace", is_flag=True, help="Keep no old file of that name.")
@click.option("--kind", type=click.Choice(export.KINDS, case_sensitive=False),
              help="What a row is: quotes unless given, or with --depth levels.")  # fmt: skip
@click.option(
    "--depth", type=click.IntRange(1, export.MAX_DEPTH), metavar="N", help="The best N levels, or 5."
)
@click.option("--floats", is_flag=True, help="In Parquet, floats in place of exact decimals.")
@seconds_option
@service_option
def command(
    source: str,
    items: tuple[str, ...],
    out: str,
    replace: bool,
    kind: str | None,
    depth: int | None,
    floats: bool,
    seconds: float | None,
    service: str | None,
) -> None:
    """Write ITEMS, or every item in the symbol list, to a Parquet or CSV file.

    A live source runs until --seconds or Ctrl-C.
    """
    kind = kind or ("levels" if depth else "quotes")
    if depth is not None and kind != "levels":
        raise UsageError("--depth goes with --kind levels")
    write = export.writer_for(out)
    with Output(out, replace=replace) as output, export.opened(source, {}) as consumer:
        # Only a capture can be read again.
        recipe = file_version(source) if consumer.progress() else None

        def stop() -> None:
            if not consumer.live or kind in ("snapshot", "reference"):
                raise KeyboardInterrupt
            consumer.session.stop_reading()

        with on_signal(stop), progress_bar(consumer.progress, streams_output=False):
            table = export.read_table(consumer, kind, items, service, seconds, depth)
            count, failure = export.save(write, table, output, floats)
        if fault := export.shortfall(consumer):
            failure = SourceError(fault.text)
        else:
            output.recipe = recipe
    if output.notice:
        note(output.notice)
    hint = "" if count else "; `omm book SOURCE` shows each item's state"
    note(f"wrote {count:,} rows to {out}{hint}")
    if failure is not None:
        raise failure

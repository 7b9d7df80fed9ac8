"""`sunledger publish`."""

import math
import sys
from datetime import date
from pathlib import Path

import click

from daq.cli.options import check_days, from_option, site_from, site_option, to_option
from drivers.errors import InputError

#: Mosquitto's default `max_queued_messages`.
_USUAL_QUEUE = 1000


@click.command("publish")
@site_option
@from_option
@to_option
@click.option(
    "--rate",
    type=click.FloatRange(min=0.01),
    metavar="N",
    help="Send at most N messages a second, for a slow subscriber.",
)
def command(config: Path | None, first: date | None, last: date | None, rate: float | None) -> None:
    """Publish stored records, sweeps and days again, for a new subscriber.

    Imported history goes too. The daemon may be running; no retained topic changes.

    \b
    Example:
      sunledger publish --from 2024-04-01 --to 2024-04-30
    """
    from daq.figures.periods import cut, whole_days
    from daq.publishing.republish import Republisher
    from daq.store.database import Store
    from daq.store.history import History

    check_days(first, last)
    if rate and math.isnan(rate):
        raise InputError("--rate must be a number.")
    site = site_from(config)
    if site.mqtt is None:
        raise InputError(f"{site.path} names no broker. Add an [mqtt] section.")
    with Store(site.store_path) as store:
        republisher = Republisher(site, site.mqtt, store, rate or math.inf)
        if span := whole_days(first, last, History(store).extent(), site.zone):
            days = sum(1 for _ in cut(span, "day", site.zone))
            with click.progressbar(length=days, file=sys.stderr, hidden=not sys.stderr.isatty()) as bar:
                republisher.publish(span, lambda: bar.update(1))
    click.echo(f"published {republisher.sent['record']} records and {republisher.sent['iv']} sweeps.")
    for cost in republisher.given_up:
        click.echo(f"the broker {cost}.", err=True)
    if not rate and (count := republisher.sent.total()) > _USUAL_QUEUE:
        click.echo(
            f"The broker has taken all {count} messages, but drops without a word those that do not fit into a slow "
            f"subscriber's queue. Mosquitto's holds {_USUAL_QUEUE} by default, too few for Telegraf. If records are "
            f"missing, set max_queued_messages above {count} and max_inflight_messages to 1000, or give --rate, and "
            "publish again.",
            err=True,
        )

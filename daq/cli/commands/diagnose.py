"""`sunledger diagnose`."""

from datetime import date
from pathlib import Path

import click

from daq.cli.options import check_days, from_option, site_from, site_option, to_option


@click.command("diagnose")
@site_option
@from_option
@to_option
@click.option("--format", "form", type=click.Choice(["text", "json"]), default="text", show_default=True)
def command(config: Path | None, first: date | None, last: date | None, form: str) -> None:
    """Find faults of the sensors, the clock and the array.

    Each finding comes with the correction to paste into the site file. A healthy plant gives none.

    \b
    Example:
      sunledger diagnose --from 2024-04-01
    """
    import json

    from daq.store.database import Store
    from daq.studies.diagnosis import wording
    from daq.studies.findings import diagnose

    check_days(first, last)
    site = site_from(config)

    with Store(site.store_path, durable=False) as store:
        result = wording.as_object(diagnose(site, store, first, last), site.zone)
    if form == "json":
        click.echo(json.dumps(result, ensure_ascii=False, indent=2, allow_nan=False))
        return
    click.echo(wording.as_text(result["findings"]), nl=False)
    if result["start"] is None:
        click.echo(f"{site.store_path} has no records for these days.", err=True)
    if result["unchecked"]:
        gap = "\n" if result["findings"] else ""
        click.echo(f"{gap}Not checked:" + "".join(f"\n  {limit}" for limit in result["unchecked"]), err=True)

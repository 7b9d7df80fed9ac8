"""Fill the caches before anyone asks, so that the first look at ten years is as quick as the next."""

from daq.figures.periods import containing, cut, local_day
from daq.store.caches import rollups
from daq.web.api.source import Source
from daq.web.reader import Steps

#: Channels that are read together, and outdated tiles that are deleted together.
_CHANNELS, _TILES = 24, 500


def warm(source: Source, first_time: bool) -> Steps[None]:
    """Make what is missing, the newest first. At `first_time` the site file may be new, so old tiles go."""
    extent = source.series.records.extent()
    if extent is None:
        return
    zone, tiles = source.site.zone, source.series.tiles
    names = list(source.channels())
    recipes = dict(zip(names, tiles.recipes(names), strict=True))
    at = min(extent.stop, int(source.now()))
    while at > extent.start and tiles.writable:
        month = containing(at - 1, "month", zone)
        whole = tiles.is_over(month)
        for span in [month] if whole else [day for day, _ in cut(month, "day", zone) if tiles.is_over(day)]:
            lacking = tiles.lacking(names, list(recipes.values()), span)
            for first in range(0, len(lacking), _CHANNELS):
                some = lacking[first : first + _CHANNELS]
                yield from tiles.get(some, [recipes[name] for name in some], "month" if whole else "day", span)
        yield from source.sum_up(month)
        at = month[0]
        yield
    # The calendar that History opens on.
    newest = local_day(min(extent.last_start, int(source.now())), zone)
    if first_time and tiles.writable:
        yield from source.days.between(newest.replace(month=1, day=1), newest, source.now())
    yield from source.output.usual(newest, source.now())
    while first_time and tiles.writable and rollups.drop_others(source.store, list(recipes.values()), _TILES):
        yield

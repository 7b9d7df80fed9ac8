"""Every array's K′ and the energy that it lost, and the causes of that."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from datetime import date
from operator import attrgetter
from typing import NamedTuple

from msgspec import Struct

from analysis.figures import Ratings, performance
from analysis.performance import MOST_K
from daq.fleet.report.scope import ARRAYS, DURING, Scope
from daq.fleet.schema import CAUSES

#: What `performance` reads of an array that measures its modules' temperature, and what more of any other.
_USUAL = ("k_sunlit_h", "k_g", "k_ac", "kt_sunlit_h", "kt_g", "kt_gt")
_EVERY = (*_USUAL, "t_sunlit_h", "t_g", "t_gt", "g_h", "g", "sunlit_h", "air_h", "air", "all_air_h", "all_air")
OF_SITES = "site IN {sites:Array(String)}"
#: Site, array and period.
Key = tuple[str, str, date]


class Standing(Struct, gc=False):
    """Rank 1 is the highest K′, and the most energy lost."""

    key: Key
    k: float | None = None
    k_prime: float | None = None
    #: What the rating gives at the irradiation, less the AC energy, over K's own records.
    lost_energy_kwh: float | None = None
    temperature_estimated: bool = False
    coefficient_assumed: bool = False
    k_prime_rank: int | None = None
    lost_energy_rank: int | None = None
    #: A K that no plant reaches. It stands here alone, and so takes no rank and enters no total.
    impossible_k: float | None = None


class Detail(NamedTuple):
    """What a list shows beside the figures that it is ranked by."""

    ac_energy_kwh: float | None
    measured_days: int
    irradiation_estimated: bool


def rank(scope: Scope) -> dict[date, list[Standing]]:
    """Return each period's arrays: the lowest K′ first, then by K those that have no K′, then the rest."""
    # Reading a column costs as much as all else, so the rarer ones are read only for the sites that ask for them.
    found = dict(_standings(scope, _USUAL))
    for sites in batches({key[0] for key, one in found.items() if one is None}):
        found.update(_standings(scope, _EVERY, sites))
    periods = defaultdict[date, list[Standing]](list)
    for key, standing in found.items():
        periods[key[2]].append(standing or Standing(key))
    for standings in periods.values():
        for place, one in enumerate(by_lost_energy(standings), 1):
            one.lost_energy_rank = place
        rated = sorted((one for one in standings if one.k_prime is not None), key=attrgetter("k_prime"))
        for place, one in enumerate(reversed(rated), 1):
            one.k_prime_rank = place
        others = (one for one in standings if one.k_prime is None)
        standings[:] = rated + sorted(others, key=lambda one: (one.k is None, one.k or 0.0))
    return dict(periods)


def by_lost_energy(standings: list[Standing]) -> list[Standing]:
    known = (one for one in standings if one.lost_energy_kwh is not None)
    return sorted(known, key=attrgetter("lost_energy_kwh"), reverse=True)


def _standings(scope: Scope, keys: Sequence[str], sites: Sequence[str] = ()) -> Iterator[tuple[Key, Standing | None]]:
    """Yield None for an array that needs more sums than `keys`."""
    select = f"""
        SELECT site, array, period, rating.rated_power_w, rating.temp_coefficient_pct, rating.mounting,
            rating.temp_coefficient_assumed, [{", ".join(f"sum_{key}" for key in keys)}]
        FROM (
            SELECT site, array, {scope.period_sql} AS period, {", ".join(f"sum({key}) AS sum_{key}" for key in keys)}
            FROM days FINAL WHERE {DURING} AND {OF_SITES if sites else 1} GROUP BY site, array, period
        ) AS summed JOIN {ARRAYS} AS described USING (site, array) ORDER BY period, site, array"""
    for site, array, period, rated_w, coefficient_pct, mounting, assumed, values in scope.rows(select, sites=sites):
        key, sums = (site, array, period), dict(zip(keys, values, strict=True))
        try:
            k, _, k_prime, _, estimated = performance(sums, Ratings(rated_w, None, coefficient_pct, mounting, {}))
        except KeyError:
            if sites:
                raise
            yield key, None
            continue
        except ZeroDivisionError:
            # No records add up to these sums. One site's nonsense must not cost the others their report.
            k = None
        if k is None or not math.isfinite(k + (k_prime or 0.0)):
            yield key, Standing(key)
        elif k > MOST_K:
            yield key, Standing(key, impossible_k=k)
        else:
            lost_kwh = (rated_w * sums["k_g"] / 1000 - sums["k_ac"]) / 1000
            yield key, Standing(key, k, k_prime, lost_kwh, estimated > 0, assumed)


def details(scope: Scope, sites: Collection[str]) -> dict[Key, Detail]:
    select = f"""
        SELECT site, array, {scope.period_sql} AS period, if(sum(ac_h) > 0, sum(ac) / 1000, NULL), sum(ac_days),
            sum(g_horizontal + g_sunshine_fitted + g_sunshine_published) > 0
        FROM days FINAL WHERE {DURING} AND {OF_SITES} GROUP BY site, array, period"""
    return {
        (site, array, period): Detail(ac_kwh, round(days), bool(estimated))
        for batch in batches(sites)
        for site, array, period, ac_kwh, days, estimated in scope.rows(select, sites=batch)
    }


def causes(scope: Scope, sites: Collection[str]) -> dict[Key, dict[str, float | None]]:
    """Return the losses of some sites' arrays, as shares of the rated energy."""
    select = f"""
        SELECT site, array, {scope.period_sql} AS period, {scope.shares_sql}
        FROM losses FINAL WHERE {DURING} AND {OF_SITES}
        GROUP BY site, array, period HAVING max(sunlit) AND sum(rated_wh) > 0"""
    return {
        (site, array, period): dict(zip(CAUSES, shares, strict=True))
        for batch in batches(sites)
        for site, array, period, *shares in scope.rows(select, sites=batch)
    }


def batches(sites: Collection[str], size: int = 500) -> list[list[str]]:
    """Divide sites so that a query, and its result, stays small."""
    names = sorted(sites)
    return [names[at : at + size] for at in range(0, len(names), size)]

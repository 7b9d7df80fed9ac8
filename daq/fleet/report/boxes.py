"""How K and each loss are spread over the fleet's arrays, month by month. Reference: Ueda et al. (2006)."""

from datetime import date
from typing import NamedTuple

from analysis.performance import MOST_K
from daq.fleet.report.scope import ARRAYS, DURING, Scope
from daq.fleet.schema import CAUSES

_BOX = "count(), avg(value), quantilesExactInclusive(0.1, 0.25, 0.5, 0.75, 0.9)(value)"
_OF_K = f"""
    SELECT 'k', month, {_BOX} FROM (
        SELECT month, ac_wh / (rating.rated_power_w * g_wh_m2 / 1000) AS value FROM (
            SELECT site, array, toStartOfMonth(day) AS month, sum(k_ac) AS ac_wh, sum(k_g) AS g_wh_m2
            FROM days FINAL WHERE {DURING} GROUP BY site, array, month HAVING sum(k_sunlit_h) > 0
        ) AS summed JOIN {ARRAYS} AS described USING (site, array)
    ) WHERE value BETWEEN 0 AND {MOST_K} GROUP BY month ORDER BY month"""


def _of_losses(scope: Scope) -> str:
    return f"""
    SELECT cause, month, {_BOX} FROM (
        SELECT month, cause, assumeNotNull(share) AS value FROM (
            SELECT month, shares FROM (
                SELECT site, array, toStartOfMonth(day) AS month, [{scope.shares_sql}] AS shares
                FROM losses FINAL WHERE {DURING} GROUP BY site, array, month
                HAVING max(sunlit) AND sum(ac_wh) <= {MOST_K} * sum(rated_wh)
            ) AS summed JOIN {ARRAYS} AS described USING (site, array)
        ) ARRAY JOIN {list(CAUSES)} AS cause, shares AS share WHERE abs(share) < 1e9
    ) GROUP BY cause, month ORDER BY month"""


class Box(NamedTuple):
    arrays: int
    mean: float
    p10: float
    p25: float
    median: float
    p75: float
    p90: float


def boxes(scope: Scope) -> dict[str, dict[date, Box]]:
    """Return the months of "k", and of each cause that some array could separate."""
    found: dict[str, dict[date, Box]] = {key: {} for key in ("k", *CAUSES)}
    for select in (_OF_K, _of_losses(scope)):
        for key, month, count, mean, quantiles in scope.rows(select):
            found[key][month] = Box(count, mean, *quantiles)
    return {key: months for key, months in found.items() if months}

"""The few figures of a study that the alerts and the page need."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date, timedelta

import numpy as np

from analysis.history.events import Event
from analysis.history.limits import is_capacity
from analysis.history.steps import divided
from analysis.history.study import Study
from analysis.robust import quantile, row_quantile
from daq.config import Array, Site
from daq.figures.array_model import Learnt, basis_of
from daq.figures.periods import day_start

#: The level, the shade and a limit are those of so many last days.
_RECENT_DAYS = 14
_SLOT_S = 600


def stored_model(site: Site, array: Array, found: Study, events: Sequence[Event], first_day: date) -> Learnt:
    assert found.learnt is not None
    when, fit, levels, states = found.steps.when, found.learnt.fit, found.learnt.levels, found.learnt.states
    last = int(when.day[-1])
    recent, limits = slice(max(last + 1 - _RECENT_DAYS, 0), last + 1), states.limits
    model = replace(
        fit.model,
        level=quantile((levels.clean * np.clip(levels.rest, 0.95, 1.05))[recent]),
        inverter=found.flows.inverter_curve,
        capacity=None if np.isnan(limits.capacity) else float(limits.capacity),
        error=float(np.hypot(fit.model.error, levels.day_spread)),
    )
    shade: list[float] = []
    if states.shade is not None:
        beam_share = found.steps.weather.optics.beam_share
        depth = np.nan_to_num(
            row_quantile(when.table(divided(states.shade.usual, beam_share * (beam_share > 0.25)))[recent].T)
        )
        from_midnight_s = (np.arange(0, 86400, _SLOT_S) + _SLOT_S / 2 - day_start(first_day, site.zone)) % 86400
        shade = (
            depth.clip(0, 1)[(from_midnight_s // when.slot_s).astype(np.intp)].round(2).tolist() if depth.any() else []
        )
    is_limit = ~is_capacity(limits, levels.after_faults * levels.after_soiling)
    limit = quantile(np.where(is_limit, limits.flat, np.nan)[recent][-3:])
    return Learnt(
        model=model,
        basis=basis_of(site, array),
        last_day=str(first_day + timedelta(days=last)),
        shade=shade,
        limit=None if np.isnan(limit) else limit,
        ongoing=sorted({event.kind for event in events if event.ongoing}),
    )

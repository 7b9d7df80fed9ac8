"""The signs that makers give to a meter's power and to its counters. No I/O.

The makers' habits are from the public drivers of evcc and Tinkerforge, and from users' reports to mbmd and ha-sunspec.
"""

from collections.abc import Sequence

from drivers.sunspec.models import Model

#: By the start of a maker's name. SolarEdge's older meters call themselves WattNode.
_POSITIVE_WHILE_SELLING = ("solaredge", "wattnode")
_NEGATIVE_COUNTERS = ("kostal", "tq-systems")
_SIGN_BIT = 1 << 31
#: A meter's count in the top sixteenth of its range is far more often below zero than above 4 GWh.
_LIKELY_NEGATIVE = 0xF000_0000
#: A counter has shown its direction after this many steps one way. A longer step than this is no counting.
_STEPS_TO_TELL, _LONGEST_STEP = 2, 1 << 24
#: A sign is doubted after this many gains of one counter against it, in this much power.
_GAINS_TO_TELL, _CLEAR_POWER_W = 3, 50.0


def _is_made_by(model: Model, makers: tuple[str, ...]) -> bool:
    return any(maker.casefold().startswith(makers) for maker in model.makers)


def is_positive_while_selling(meter: Model) -> bool:
    """SolarEdge's meter of the array's own output is no grid meter, and stays positive while that generates."""
    return _is_made_by(meter, _POSITIVE_WHILE_SELLING) and not meter.options.casefold().startswith("production")


class CounterSign:
    """Tells an unsigned 32-bit count that rises from a negative one that falls."""

    def __init__(self, model: Model) -> None:
        self._is_meter = model.group == "meter"
        self._negative: bool | None = True if _is_made_by(model, _NEGATIVE_COUNTERS) else None
        self._last = 0
        #: Steps in a row in one direction; negative if down.
        self._steps = 0

    def is_negative(self, count: int) -> bool:
        step, self._last = count - self._last, count
        if count < _SIGN_BIT:
            return False
        if 0 < abs(step) < _LONGEST_STEP:
            self._steps = max(self._steps, 0) + 1 if step > 0 else min(self._steps, 0) - 1
            if abs(self._steps) >= _STEPS_TO_TELL:
                self._negative = step < 0
        return self._is_meter and count >= _LIKELY_NEGATIVE if self._negative is None else self._negative


class SignCheck:
    """Compares a meter's power with its counters, for a maker whose habit is not known."""

    def __init__(self) -> None:
        self._counts: Sequence[float] = ()
        self._was_buying: bool | None = None
        self._contrary_gains = 0
        self._told = False

    def newly_contradicts(self, power_w: float, imported: float, exported: float) -> bool:
        """Return true once: when power, taken as positive while buying, has kept going against the counters."""
        before, self._counts = self._counts, (imported, exported)
        buying = power_w > 0 if abs(power_w) >= _CLEAR_POWER_W else None
        steady, self._was_buying = buying is not None and buying == self._was_buying, buying
        if self._told or not steady:
            return False
        bought, sold = imported > before[0], exported > before[1]
        if bought or sold:
            self._contrary_gains = 0 if (bought if buying else sold) else self._contrary_gains + 1
        self._told = self._contrary_gains >= _GAINS_TO_TELL
        return self._told

"""The design factors K, K_PT and K′, after JIS C 8906 and JIS C 8907."""

from analysis.common import STC_IRRADIANCE_W_M2, STC_TEMPERATURE_C

#: How far the irradiance-weighted module temperature lies above the mean air temperature.
TEMPERATURE_RISE_K = {"open-rack": 18.4, "roof-mounted": 21.5, "roof-integrated": 25.4, "sealed": 28.0}
#: In %/K, for a module whose datasheet is lost. Crystalline silicon is the middle of −0.40 to −0.50.
TYPICAL_COEFFICIENT_PCT = {"crystalline": -0.45, "other": -0.20}
#: No plant reaches the upper bound, even in the cold. Under the lower one, it stood still or a unit is wrong.
LEAST_K, MOST_K = 0.05, 1.25


def performance_factor(ac_energy_wh: float, rated_power_w: float, irradiation_wh_m2: float) -> float:
    """Return K, the AC energy over what the rating gives at this irradiation. IEC 61724-1 calls it PR.

    >>> performance_factor(40_000.0, rated_power_w=10_000.0, irradiation_wh_m2=5_000.0)
    0.8
    """
    return ac_energy_wh / (rated_power_w * irradiation_wh_m2 / STC_IRRADIANCE_W_M2)


def temperature_factor(module_temperature_c: float, coefficient_pct: float) -> float:
    """Return K_PT = 1 + a·(T − 25 °C). `coefficient_pct` is the datasheet's a, in %/K.

    >>> round(temperature_factor(19.2, coefficient_pct=-0.45), 3)
    1.026
    """
    return 1 + coefficient_pct / 100 * (module_temperature_c - STC_TEMPERATURE_C)


def is_plausible(k: float) -> bool:
    return LEAST_K <= k <= MOST_K

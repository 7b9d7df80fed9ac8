"""A table of irradiance in the module's plane, with the module's temperature or the air's."""

from pathlib import Path

import numpy as np

from analysis.iv.models.rating import Weather, module_temperature_c
from daq.files.sheet import Sheet
from daq.files.times import Times
from daq.iv.files.conditions import IRRADIANCE_NAMES, MODULE_TEMPERATURE_NAMES
from daq.iv.files.names import WIND
from daq.iv.files.table import Table
from drivers.errors import InputError, blaming
from drivers.units import IRRADIANCE, TEMPERATURE

#: The irradiance, the module's temperature, the air's and the wind: each one's unit, and its names, the best first.
_COLUMNS = (
    (IRRADIANCE, IRRADIANCE_NAMES),
    (TEMPERATURE, MODULE_TEMPERATURE_NAMES),
    (TEMPERATURE, ("air_temperature", "air temperature", "temp_air", "気温")),
    (WIND, ("wind_speed", "wind speed", "wind", "風速")),
)


def typical_year_kind(path: Path) -> str | None:
    """Return "EPW" or "TMY3" for a file of that format, which pvlib then reads."""
    try:
        with path.open("rb") as stream:
            head = stream.read(1000)
    except OSError:
        return None
    if head.lstrip(b"\xef\xbb\xbf").startswith(b"LOCATION,"):
        return "EPW"
    return "TMY3" if b"Date (MM/DD/YYYY),Time (HH:MM)," in head else None


def read_weather(path: Path) -> Weather:
    with blaming(f"{path}:"):
        table = Table(Sheet.open(path, [name for _, names in _COLUMNS for name in names]), str(path))
        light, module, air, _ = columns = [table.named(*names) for _, names in _COLUMNS]
        if light is None or (module is None and air is None):
            raise InputError(
                "needs the columns time, irradiance (in the module's plane), and module_temperature or "
                f"air_temperature. {table.listing()}"
            )
        needed = {at: table.unit(at, unit) for at, (unit, _) in zip(columns, _COLUMNS, strict=True) if at is not None}
        try:
            times = Times(table.sheet)
        except InputError as error:
            raise InputError(f"{str(error).partition(' Set ')[0]} Write dates as 2025-06-01.") from None
        loaded = table.load(needed, {}, times=times)
        if loaded.time_s is None:
            raise InputError(loaded.time_problem)
        time_s, rows = np.unique(loaded.time_s, return_index=True)
        time_s, rows = time_s[~np.isnan(time_s)], rows[~np.isnan(time_s)]
        step_s = float(np.median(np.diff(time_s))) if len(time_s) > 1 else np.inf
        if step_s > 3600:
            raise InputError("its rows are over an hour apart. A rating needs a row at least every hour.")
        light_w_m2, module_c, air_c, wind_m_s = (
            np.full(len(rows), np.nan) if at is None else loaded.numbers[at][rows] for at in columns
        )
        module_c = np.where(np.isnan(module_c), module_temperature_c(light_w_m2, air_c, wind_m_s), module_c)
        return Weather.from_series(time_s, step_s, light_w_m2, module_c)

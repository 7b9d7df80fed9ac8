"""`sunledger iv`."""

import functools
import itertools
import logging
import math
import sys
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from daq.cli.options import check_days, from_option, site_from, site_option, to_option
from daq.cli.output import format_option, language_option
from drivers.errors import InputError

if TYPE_CHECKING:
    from analysis.iv.models.rating import Weather
    from analysis.iv.models.surface import Surface
    from daq.config import Site
    from daq.iv.results.output import Row
    from daq.iv.source import Source
    from daq.store.database import Store

log = logging.getLogger(__name__)


class _Number(click.FloatRange):
    name = "number"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if math.isnan(number := super().convert(value, param, ctx)):
            self.fail(f"{value} is not a number.", param, ctx)
        return number


_LIGHT, _CELSIUS = _Number(40, 2000), _Number(-60, 120)
_format_option = format_option("table", "json", "csv")
_points_option = click.option("--points", is_flag=True, help="Print the points as CSV, instead of the parameters.")
_module_option = click.option(
    "--module", "modules", multiple=True, metavar="NAME", help="Only this module; repeatable."
)


@dataclass
class _Choice:
    """Which sweeps a command works on: a file's, or else the store's."""

    config: Path | None
    files: tuple[Path, ...] = ()
    modules: tuple[str, ...] = ()
    first: date | None = None
    last: date | None = None
    voltage_column: tuple[str, ...] = ()
    current_column: tuple[str, ...] = ()
    current_unit: str | None = None
    area_cm2: float | None = None
    measured_irradiance: float | None = None
    measured_temperature: float | None = None

    @property
    def file_names(self) -> str:
        return ", ".join(map(str, self.files[:3])) + ", …" * (len(self.files) > 3)

    @functools.cached_property
    def site(self) -> "Site":
        return site_from(self.config)

    @functools.cached_property
    def store(self) -> "Store":
        from daq.store.database import Store

        return click.get_current_context().with_resource(Store(self.site.store_path, durable=False))

    def sources(self, about: int | None = None) -> Iterator["Source"]:
        from daq.iv.files.curves import file_sources
        from daq.iv.files.pairs import Hints
        from daq.iv.source import stored_sources

        check_days(self.first, self.last)
        hints = Hints(
            self.voltage_column,
            self.current_column,
            self.current_unit,
            self.area_cm2,
            self.measured_irradiance,
            self.measured_temperature,
        )
        if not self.files:
            if hints != Hints():
                raise click.UsageError("--voltage-column, --current-…, --area-cm2 and --measured-… describe a FILE.")
            found = stored_sources(self.site, self.store, self.modules, (self.first, self.last), about)
            nothing = f"{self.site.store_path} has no sweeps of these modules and days."
        else:
            if self.first or self.last:
                raise click.UsageError("--from and --to choose stored sweeps. A FILE is read whole.")
            found = (one for one in file_sources(self.files, hints) if one.name in (self.modules or [one.name]))
            nothing = f"{self.file_names}: no such name in a column `module`."
        if (head := next(found, None)) is None:
            raise InputError(nothing)
        return itertools.chain([head], found)


def _on_sweeps(function: Callable[..., None]) -> Callable[..., None]:
    """Give a command the options that choose sweeps, as its first argument."""

    @click.argument("files", nargs=-1, metavar="[FILE]...", type=click.Path(path_type=Path))
    @site_option
    @_module_option
    @from_option
    @to_option
    @click.option("--voltage-column", multiple=True, metavar="NAME", help='In FILE: an unusual name, or "#1".')
    @click.option("--current-column", multiple=True, metavar="NAME", help="Likewise. Repeat it for each curve.")
    @click.option("--current-unit", metavar="UNIT", help="Such as mA or mA/cm2, where FILE does not say.")
    @click.option("--area-cm2", type=_Number(0.0001, 1_000_000), help="Of the cell, where FILE has a current density.")
    @click.option("--measured-irradiance", type=_LIGHT, help="Of the curves in FILE, in W/m².")
    @click.option("--measured-temperature", type=_CELSIUS, help="Of the module in FILE, in °C.")
    @functools.wraps(function)
    def call(**options: Any) -> None:
        function(_Choice(**{name: options.pop(name) for name in _Choice.__dataclass_fields__}), **options)

    return call


def _print(sources: Iterable["Source"], rows_of: Callable[["Source"], Iterable["Row"]], form: str) -> None:
    """A module that has no result is told of and passed over, unless none has one."""
    from daq.iv.results.output import written

    problems = []

    def rows() -> Iterator["Row"]:
        for source in sources:
            try:
                yield from rows_of(source)
            except InputError as error:
                problems.append(str(error))

    made = rows()
    head = list(itertools.islice(made, 1))
    if problems and not head:
        raise InputError("\n".join(dict.fromkeys(problems)))
    sys.stdout.writelines(written(itertools.chain(head, made), form))
    for problem in problems:
        log.warning("%s", problem)


@click.group("iv")
def command() -> None:
    """Analyse I-V curves: those of tracers' FILEs or, without one, the stored sweeps.

    \b
    Example:
      sunledger iv analyze curve.csv --fit
    """


@command.command()
@_on_sweeps
@click.option("--fit", is_flag=True, help="Add the five single-diode parameters and their RMS error.")
@_format_option
def analyze(choice: _Choice, fit: bool, form: str) -> None:
    """Print each curve's Isc, Voc, maximum power point, fill factor and steps.

    \b
    Example:
      sunledger iv analyze curve.csv --fit --format json
    """
    from daq.iv.results.listing import parameter_rows

    def rows_of(source: "Source") -> Iterator["Row"]:
        rows = parameter_rows(source, fit)
        if all(map(math.isnan, source.sweeps.columns["pmax_w"])):
            notes = next(rows)["notes"]
            reason = notes[0] if isinstance(notes, tuple) else ""
            raise InputError(f"{choice.file_names}: no curve can be analysed. As for the first, {reason}.")
        return rows

    _print(choice.sources(), rows_of, form)


@command.command()
@_on_sweeps
@click.option("--irradiance", type=_LIGHT, default=1000.0, show_default=True, help="To translate to, in W/m².")
@click.option("--temperature", type=_CELSIUS, default=25.0, show_default=True, help="To translate to, in °C.")
@click.option("--procedure", type=click.IntRange(1, 3), default=2, show_default=True, help="3 joins four curves.")
@click.option("--alpha", "alpha_pct", type=_Number(-0.2, 0.2), help="Isc's temperature coefficient, in %/K.")
@click.option("--beta", "beta_pct", type=_Number(-0.8, -0.02), help="Voc's temperature coefficient, in %/K.")
@click.option("--rs", "series_resistance_ohm", type=_Number(0, 1000), help="The series resistance, in Ω.")
@click.option("--kappa", "kappa_ohm_k", type=_Number(-10, 10), help="The curve correction factor, in Ω/K.")
@_points_option
@_format_option
def translate(
    choice: _Choice, irradiance: float, temperature: float, procedure: int, points: bool, form: str, **given: float
) -> None:
    """Translate curves to STC or any condition, by IEC 60891.

    Coefficients that are not given come from the curves.

    \b
    Example:
      sunledger iv translate curves.csv --irradiance 800 --temperature 45
    """
    from daq.iv.results.translated import Wish, translated_rows

    given = {name: value for name, value in given.items() if value is not None}
    if given and procedure == 3:
        raise click.UsageError("procedure 3 takes no coefficients.")
    wish = Wish(irradiance, temperature, procedure, given, points)
    _print(choice.sources(), lambda source: translated_rows(source, wish), "csv" if points else form)


@command.command()
@_on_sweeps
@_format_option
def models(choice: _Choice, form: str) -> None:
    """Fit five models, and print each one's error on sweeps that it was not fitted to.

    \b
    Example:
      sunledger iv models --module mono --from 2025-06-01
    """
    from daq.iv.results.modelled import SAMPLE, model_rows

    _print(choice.sources(SAMPLE), model_rows, form)


@command.command()
@_on_sweeps
@click.option("--fill", is_flag=True, help="Give the model's values where no sweep is near.")
@_format_option
def matrix(choice: _Choice, fill: bool, form: str) -> None:
    """Print the power matrix of IEC 61853-1.

    \b
    Example:
      sunledger iv matrix --module mono --format csv
    """
    from daq.iv.results.modelled import SAMPLE, matrix_rows

    _print(choice.sources(SAMPLE), lambda source: matrix_rows(source, fill), form)


@command.command()
@_on_sweeps
@click.option("--weather", type=click.Path(path_type=Path), help="A table, an EPW or a TMY3 file.")
@click.option("--array", metavar="NAME", help="Take the weather from this array's records.")
@click.option("--tilt", type=_Number(0, 90), help="Of the module, for an EPW or TMY3 file, in degrees.")
@click.option("--azimuth", type=_Number(0, 360), help="Clockwise from north.  [default: towards the equator]")
@_format_option
def rating(
    choice: _Choice, weather: Path | None, array: str | None, tilt: float | None, azimuth: float | None, form: str
) -> None:
    """Print a module's yearly energy by each model.

    The weather is by default what its own sensors recorded.

    \b
    Example:
      sunledger iv rating --weather tokyo.epw --tilt 30
    """
    from daq.iv.results.modelled import SAMPLE, rating_rows

    if weather and array:
        raise click.UsageError("give --weather or --array, not both.")
    from_file = _weather_file(weather, tilt, azimuth)
    _print(choice.sources(SAMPLE), lambda one: rating_rows(one, from_file or _own_weather(choice, one, array)), form)


def _weather_file(path: Path | None, tilt: float | None, azimuth: float | None) -> "Weather | None":
    from daq import studies
    from daq.iv.files.weather import read_weather, typical_year_kind

    if path is None or (kind := typical_year_kind(path)) is None:
        if tilt is not None or azimuth is not None:
            raise click.UsageError("--tilt and --azimuth are for an EPW or TMY3 file; other weather is in the plane.")
        return read_weather(path) if path else None
    if tilt is None:
        raise InputError(f"{path} holds horizontal irradiance. Give the module's --tilt, and its --azimuth.")
    studies.require()
    from daq.studies.module_weather import typical_year

    return typical_year(path, kind, tilt, azimuth)


def _own_weather(choice: _Choice, source: "Source", array: str | None) -> "Weather":
    from daq import studies
    from drivers.schema import suggest

    module = source.module
    if array is not None:
        if array not in choice.site.arrays:
            raise InputError(f'--array: no array "{array}". {suggest(array, choice.site.arrays)}')
        roles = choice.site.arrays[array].roles
        channels = [roles[role] for role in ("irradiance", "module_temperature", "air_temperature")]
    elif module and module.irradiance and module.module_temperature:
        channels = [[module.irradiance], [module.module_temperature], [], module.spectrum]
    else:
        raise InputError(f"{source.name} has no sensors in a site file. Give --weather FILE or --array NAME.")
    if not channels[0] or not channels[1] + channels[2]:
        raise InputError(f"arrays.{array} needs irradiance, and module_temperature or air_temperature.")
    studies.require()
    from daq.studies.module_weather import site_weather

    return site_weather(choice.site, choice.store, *channels)


@command.command()
@click.argument("layout", type=click.Path(path_type=Path))
@site_option
@_points_option
@format_option("table", "json", "csv", "html")
@language_option
def array(layout: Path, config: Path | None, points: bool, form: str, language: str) -> None:
    """Compute the curve of modules in series and parallel, each in its own light, from a LAYOUT file.

    \b
    Example:
      sunledger iv array roof.toml --format html > roof.html
    """
    from analysis.iv.models.surface import Surface
    from daq.iv.files.layout import read_layout
    from daq.iv.results import listing, modelled, output
    from daq.reports.iv import array_page
    from daq.reports.language import Language

    def model_of(name: str) -> "Surface":
        source = next(_Choice(config, modules=(name,)).sources(modelled.SAMPLE))
        return Surface.fit(modelled.observations(source), source.temp_coefficient_pct)

    built = read_layout(layout, model_of)
    curve = listing.array_points(built)
    if points:
        sys.stdout.writelines(output.written(listing.point_rows({}, curve), "csv"))
    elif form == "html":
        sys.stdout.write(array_page(layout.name, curve, listing.array_row(built, curve), Language(language)))
    else:
        sys.stdout.writelines(output.written([listing.array_row(built, curve)], form))


@command.command()
@_on_sweeps
@language_option
def plot(choice: _Choice, language: str) -> None:
    """Print a page of curves beside their model, and of trends. Redirect it into an .html file.

    \b
    Example:
      sunledger iv plot --from 2025-06-01 > curves.html
    """
    from daq.iv.results.modelled import SAMPLE
    from daq.reports.iv import sweeps_page
    from daq.reports.language import Language

    sys.stdout.write(sweeps_page(choice.sources(SAMPLE), Language(language)))


@command.command()
@site_option
@_module_option
@from_option
@to_option
def export(config: Path | None, modules: tuple[str, ...], first: date | None, last: date | None) -> None:
    """Print the stored curves as CSV, a row for each point. The other commands read it back.

    \b
    Example:
      sunledger iv export --module mono --from 2025-06-01 --to 2025-06-01 > curves.csv
    """
    from daq.iv.results.listing import exported_rows

    choice = _Choice(config, (), modules, first, last)
    bands = max((len(module.spectrum) for module in choice.site.modules.values()), default=0)
    _print(choice.sources(), lambda source: exported_rows(source, bands), "csv")

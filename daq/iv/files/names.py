"""What a column, or a line above the table, is about: by the words of its name, and by its unit."""

import functools
import re
import unicodedata
from dataclasses import dataclass

from drivers import units
from drivers.units import CURRENT, IRRADIANCE, TEMPERATURE, VOLTAGE, Unit

DENSITY, WIND = "A/cm2", "m/s"
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e-3, "u": 1e-6, "μ": 1e-6, "n": 1e-9, "p": 1e-12}
_CM2 = {"mm": 0.01, "cm": 1.0, "dm": 100.0, "m": 1e4}
_AMPERES = re.compile(r"([kmuμnp]?)a(?:mps?|mperes?)?(?:(?:/|per|[.·*])?(?:sq\.?)?([mcd]?m)(?:[-−–]?2)?)?")
_BRACKETS = re.compile(r"[\[(]([^\])]*)[\])]")
_BEFORE_UNIT = re.compile(r" in |\s*[_/, ]\s*")


def _words(words: str, anywhere: str = "") -> re.Pattern[str]:
    return re.compile(rf"(?<![a-zäöüéó])(?:{words})(?![a-zäöüéó]){'|' * bool(anywhere)}{anywhere}", re.IGNORECASE)


#: A quantity's whole words, and the symbols that stand for it only where no word does.
_QUANTITIES = (
    (DENSITY, _words("current[ _]?density|stromdichte", "電流密度|电流密度"), _words("j")),
    (VOLTAGE, _words("voltages?|volts?|spannung|tensi[oó]ne?|voltaje", "電圧|电压"), _words("[vu](pv|dc|meas|raw)?")),
    (CURRENT, _words("currents?|amps?|amperes?|strom|courant|corriente", "電流|电流"), _words("i(pv|dc|meas|raw)?")),
    (
        IRRADIANCE,
        _words("irradiance|irrad|irr|poa|(ein|be)strahlung(sstärke)?|irradiancia", "日射|放射照度|辐照度"),
        _words("[ge](eff|poa|e|i|t)?"),
    ),
    (
        TEMPERATURE,
        _words("(modul|zell)?temp(erature?|eratura)?|thermocouple|t(mod(ule?)?|cell|back|pv|panel)", "温度"),
        _words("t[mc]?"),
    ),
)
#: Figures of a whole curve, and the like. Their units are those of its points.
_FIGURE = _words(
    "[ijvu][ _]?(sc|oc|mpp?|pm|pmax)|p[ _]?(mpp?|max|m)|p|power|leistung|band|short|open|noct|nmot|coeff?(icient)?s?",
    "電力|短絡|開放|最大|係数",
)


@dataclass(frozen=True)
class Name:
    #: Without its unit.
    text: str
    #: As it is written, or nothing.
    unit: str
    #: The stored unit of what it is about, or nothing.
    quantity: str
    #: What tells it from others of that quantity, such as the "2" of "Voltage 2".
    tag: str
    #: 2 if a word names the quantity, 1 if a symbol does, and 0 if only the unit tells.
    clarity: int

    def says(self, words: str, anywhere: str = "") -> bool:
        return bool(_words(words, anywhere).search(self.text))


def unit_of(text: str) -> Unit | None:
    """Return the conversion for a unit that a tracer's file may use.

    >>> unit_of("mA cm⁻²"), unit_of("Deg C").base, unit_of("back")
    (Unit(base='A/cm2', factor=0.001, offset=0.0), '°C', None)
    """
    plain = unicodedata.normalize("NFKC", text).replace("_", "/").strip()
    if amperes := _AMPERES.fullmatch(re.sub(r"[\s^{}]", "", plain).lower().replace("/per/", "/")):
        prefix, length = amperes.groups()
        return Unit(DENSITY, _PREFIXES[prefix] / _CM2[length]) if length else Unit(CURRENT, _PREFIXES[prefix])
    if plain.lower() in ("volt", "volts"):
        return Unit(VOLTAGE)
    unit = units.parse_unit(re.sub(r"(?i)^deg(rees?)?[ ./]*|^o(?=[CF]$)", "°", plain))
    return unit if units.spellings(unit.base) or unit.base == WIND else None


@functools.lru_cache(maxsize=1024)
def read_name(cell: str, unit_below: str = "") -> Name:
    """`unit_below` is from a row of units.

    >>> name = read_name("Current 2 in mA/cm²")
    >>> name.unit, name.quantity, name.tag
    ('mA/cm2', 'A/cm2', '2')
    """
    text, written = _split(unicodedata.normalize("NFKC", cell[:200]).strip().lstrip("#").strip())
    written = unit_below if unit_of(unit_below) and not unit_of(written) else written
    unit, spaced = unit_of(written), re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text)
    if _FIGURE.search(spaced):
        return Name(spaced, written, "", text, 0)
    for clarity in (2, 1):
        for quantity, *patterns in _QUANTITIES:
            found = patterns[2 - clarity].search(spaced)
            if found and (unit is None or _alike(unit.base, quantity)):
                tag = f"{spaced[: found.start()]} {spaced[found.end() :]}".strip(" _-.:,#()[]")
                # A density in amperes has lost the end of its unit.
                base = unit.base if unit and (quantity, clarity) != (DENSITY, 2) else quantity
                return Name(spaced, written, base, tag, clarity)
    return Name(spaced, written, unit.base if unit else "", text, 0)


def _alike(one: str, other: str) -> bool:
    return one == other or {one, other} == {CURRENT, DENSITY}


def _split(name: str) -> tuple[str, str]:
    """Return a name without its unit, and the unit. A bracket that holds a remark stays in the name.

    >>> _split("Current (mA)"), _split("irradiance_w_m2"), _split("Voltage A"), _split("Temperature (back)")
    (('Current', 'mA'), ('irradiance', 'w_m2'), ('Voltage A', ''), ('Temperature (back)', ''))
    """
    for found in reversed(list(_BRACKETS.finditer(name))):
        if unit_of(found[1]) or re.search(r"[a-z]/[a-z]|^suns?$|^mph$", found[1], re.IGNORECASE):
            return f"{name[: found.start()]}{name[found.end() :]}".strip(), found[1]
    for found in _BEFORE_UNIT.finditer(name, 1):
        text, written = name[: found.start()], name[found.end() :]
        if unit := unit_of(written):
            # A single letter may as well be a label or a symbol, as in "Module A" and "SN1_V".
            named = [quantity for quantity, *patterns in _QUANTITIES if any(p.search(text) for p in patterns)]
            if len(written) > 1 or _FIGURE.search(text) or any(_alike(unit.base, quantity) for quantity in named):
                return text, written
    return name, ""

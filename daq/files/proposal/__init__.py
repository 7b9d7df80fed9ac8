"""Propose a site file from a logger's file. What the file does not state is marked as a guess, or asked."""

import contextlib
import dataclasses
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from analysis.model.sky import Place
from daq.config.names import check_names, time_zone
from daq.files.header import fold
from daq.files.numbers import AmbiguousDecimalError
from daq.files.proposal.clock import find_noon_h, settle_clock, stamp_by_counter
from daq.files.proposal.dates import date_order
from daq.files.proposal.groups import names_of
from daq.files.proposal.judge import Judgement, note_answers
from daq.files.proposal.known import RENAMED_KEYS, Choice, Guess, Known, OpenQuestionError, option_of, pairs
from daq.files.proposal.output import CHECK
from daq.files.proposal.survey import Survey, survey
from daq.files.proposal.text import Draft, SiteText, unused_columns
from daq.files.proposal.trial import Trial
from daq.files.sheet import Sheet
from daq.files.stated import TYPICAL_YEAR
from drivers.errors import InputError
from drivers.schema import suggest

#: With more rows than this share in conflict, the file is more than one device's.
_MOST_CONFLICTS = 0.2
#: The counter takes the power's place if the power's rows miss this share of its energy.
_MOST_IN_GAPS = 0.02
#: Few arrays are smaller than one module, and many ratings are quoted in kW.
_LEAST_RATING_W = 100
_MOST_REASONS = 6


@dataclass(frozen=True)
class Proposal:
    #: A site file that loads, and with which the file imports.
    text: str
    #: What the user should check, a line each.
    guesses: list[str]
    #: What an import will give, as headings and their texts.
    summary: list[tuple[str, str]]
    warnings: list[str]
    energy_wh: float
    fits_rating: bool


def propose(path: Path, **answers: Any) -> Proposal:
    """`answers` are the fields of `Known`: what the user has said already, and need not be guessed."""
    return propose_with(path, Known(**answers))


def propose_with(path: Path, known: Known) -> Proposal:
    """Raises `OpenQuestionError` where the file can be read in several ways."""
    check_names(filter(None, [known.id]), "--id")
    known = dataclasses.replace(
        known,
        timezone=known.timezone and time_zone(known.timezone, "--timezone").key,
        file_timezone=known.file_timezone and time_zone(known.file_timezone, "--file-timezone").key,
    )
    with _speaking_of(path):
        complaints, titles = [], []
        for sheet in Sheet.open_all(path, _names_in(known)):
            titles.append(sheet.title)
            if known.sheet is None or fold(sheet.title) in (fold(known.sheet), ""):
                try:
                    return _of_sheet(path, sheet, _with_stated(known, sheet))
                except InputError as error:
                    complaints.append(error)
        complaints.sort(key=lambda error: not isinstance(error, OpenQuestionError))
        raise (
            complaints[0]
            if complaints
            else InputError(f'no sheet "{known.sheet}". {suggest(str(known.sheet), titles)}')
        )


@contextlib.contextmanager
def _speaking_of(path: Path) -> Iterator[None]:
    """Name the file in a complaint, and an option wherever the reader names a key of the site file."""
    try:
        yield
    except OpenQuestionError as error:
        raise OpenQuestionError(f"{path}: {error.question}", error.choices) from None
    except InputError as error:
        keys = "|".join(Known().form.__struct_fields__)
        text = re.sub(
            rf"\b(?:([Ss])et )?devices\.[^ .]+\.({keys})\b(?: =)?",
            lambda found: (
                {"S": "Give ", "s": "give "}.get(found[1], "") + option_of(RENAMED_KEYS.get(found[2], found[2]))
            ),
            str(error),
        )
        text = re.sub(r"set devices\.\S+\.counter = true", "give --counter with its name", text)
        raise InputError(f"{path}: {text}") from None


def _names_in(known: Known) -> list[str]:
    """The columns that the user has named tell where the header is."""
    named = [name for _, name in pairs(known.column, "--column", "ROLE=NAME")]
    return [*known.time_column, *filter(None, named)]


def _with_stated(known: Known, sheet: Sheet) -> Known:
    stated = sheet.stated
    fields: dict[str, Any] = {
        "latitude": stated.latitude_deg,
        "longitude": stated.longitude_deg,
        "tilt": stated.tilt_deg,
    }
    fields |= {"azimuth": stated.azimuth_deg, "rated_power_w": stated.rated_power_w}
    return dataclasses.replace(known, **{key: value for key, value in fields.items() if getattr(known, key) is None})


def _of_sheet(path: Path, sheet: Sheet, known: Known) -> Proposal:
    try:
        return _of_numbers(path, sheet, known, {})
    except AmbiguousDecimalError as error:
        marks = (error.mark, "," if error.mark == "." else ".")
        question = f'The "{error.mark}" in its numbers could be a decimal mark, or set off thousands.'
    proposals = []
    for mark in marks:
        with contextlib.suppress(InputError):
            settled = {"decimal": Guess(mark, "with the other mark, the output does not fit the rating")}
            proposals.append(_of_numbers(path, sheet, dataclasses.replace(known, decimal=mark), settled))
    sound = [one for one in proposals if one.energy_wh and one.fits_rating and known.rated_power_w]
    if sound and abs(sound[0].energy_wh / sound[-1].energy_wh - 1) < 1e-6:
        return sound[0]
    texts = (f"1{marks[0]}234 is a little over one", f"1{marks[0]}234 is over a thousand")
    raise OpenQuestionError(
        question, [Choice(text, [("decimal", mark)]) for text, mark in zip(texts, marks, strict=True)]
    )


def _of_numbers(path: Path, sheet: Sheet, known: Known, settled: dict[str, Guess]) -> Proposal:
    place = None if known.latitude is None or known.longitude is None else Place(known.latitude, known.longitude)

    def surveyed(**more: Any) -> Survey:
        found = survey(sheet, dataclasses.replace(known, **more))
        for table in found.tables:
            note_answers(sheet, table, known)
            table.noon_h = find_noon_h(table, place)
        return found

    found, time_format, other_order = date_order(surveyed, known.latitude)
    if time_format:
        settled = settled | {"time_format": time_format}
    if found.sheet.stated.typical_year and found.times.year is None and found.last_s - found.first_s > 367 * 86400:
        settled = settled | {"year": Guess(TYPICAL_YEAR, "the months of a typical year come from different years")}
        found = surveyed(year=TYPICAL_YEAR, time_format=time_format.value if time_format else known.time_format)
    clock = settle_clock(found, known, place)
    judgements = [Judgement(table, known, clock.sky(table, place), len(found.tables)) for table in found.tables]
    if not any(one.has_output for one in judgements) and (question := judgements[0].unsettled()):
        raise question
    # The totals of months, read as those of days, are far too much.
    if other_order and found.tables[0].is_daily and not all(one.fits_rating for one in judgements):
        raise other_order
    roles = judgements[0].roles
    if not clock.stamp and "ac_power" in roles and (counters := roles.get(CHECK) or roles.get("ac_energy")):
        clock.stamp = stamp_by_counter(roles["ac_power"][0], counters[0])
    return _tried(path, Draft(path.name, known, found, clock, judgements, settled))


def _tried(path: Path, draft: Draft) -> Proposal:
    keep = Guess("first", 'some rows have the same time and different values; or "last"')
    keeping = draft if draft.known.keep else dataclasses.replace(draft, settled=draft.settled | {"keep": keep})
    trial = Trial.run(str(SiteText(keeping).document), path)
    if trial.conflicts > _MOST_CONFLICTS * trial.rows + 1 and not draft.known.keep:
        raise InputError(
            f"{trial.conflicts} rows have the time of another, and other values. "
            "If they are other devices', take one with --where COLUMN=LABEL. "
            "If the time has more columns, give --time-column for each. Else give --keep first."
        )
    if trial.share_in_gaps() > _MOST_IN_GAPS and all(CHECK in one.roles for one in draft.judgements if one.has_output):
        for judgement in (one for one in draft.judgements if one.has_output):
            judgement.roles["ac_energy"] = judgement.roles.pop(CHECK)
        return _tried(path, draft)
    site = SiteText(keeping if trial.conflicts else draft)
    return Proposal(
        str(site.document),
        list(dict.fromkeys([*site.document.guesses, *site.remarks])),
        [*trial.summary(draft.known.rated_power_w is not None), *_columns(draft)],
        [*_in_kilowatts(draft.known.rated_power_w), *draft.clock.warnings, *trial.check.warnings()],
        trial.energy_wh(),
        draft.chief.fits_rating,
    )


def _in_kilowatts(rated_w: float | None) -> list[str]:
    if rated_w is None or rated_w >= _LEAST_RATING_W:
        return []
    return [f"the rating is taken as {rated_w:g} W. For {rated_w:g} kW, give --rated-power {rated_w * 1000:g}."]


def _columns(draft: Draft) -> list[tuple[str, str]]:
    """List the unused columns: first those that could have been taken, each with the reason."""
    judgement = draft.chief
    unused = unused_columns(draft.survey, judgement)
    by_reason: dict[str, list[Any]] = {}
    for column in unused:
        by_reason.setdefault(judgement.table.reasons.get(column, ""), []).append(column)
    told = [reason for reason in by_reason if reason][:_MOST_REASONS]
    lines = [f"{names_of(by_reason[reason], ', ')}: {reason}" for reason in told]
    if rest := [column for column in unused if judgement.table.reasons.get(column, "") not in told]:
        lines.append(
            ", ".join(f'"{column.name}"' for column in rest[:12]) + f" and {len(rest) - 12} more" * (len(rest) > 12)
        )
    return [("" if at else "unused", line) for at, line in enumerate(lines or ["no column"])]

"""Which devices a file is for."""

import itertools
import re
from collections.abc import Iterator
from pathlib import Path

from daq.config import Device, Site
from daq.files.header import fold
from daq.files.series.columns import column_names, is_export, match_columns, match_where, value_names
from daq.files.sheet import Sheet
from drivers.errors import InputError
from drivers.schema import suggest


def candidates(site: Site, name: str | None) -> list[Device]:
    devices = {name: device for name, device in site.devices.items() if device.profile.points}
    if name is not None:
        if name not in devices:
            raise InputError(f'--device: {site.path} has no device "{name}". {suggest(name, devices)}')
        return [devices[name]]
    if not devices:
        raise InputError(f"{site.path} has no device to import into. `sunledger init --from FILE` proposes one.")
    return sorted(devices.values(), key=lambda device: device.bus is not None)


def sheets_with_readers(path: Path, devices: list[Device]) -> Iterator[tuple[Sheet, list[list[Device]]]]:
    """Yield each sheet with the devices that have its columns, grouped by how they read it. Some sheet must fit."""
    complaint: tuple[int, InputError] | None = None
    fitted, titles = False, []
    for sheet in Sheet.open_all(path, column_names(devices)):
        titles.append(sheet.title)
        title = fold(sheet.title)
        allowed = [device for device in devices if not title or fold(device.file_format.sheet or title) == title]
        matches, failures = _match(sheet, allowed)
        if failures and (complaint is None or sheet.names_found > complaint[0]):
            complaint = sheet.names_found, failures[0][1]
        if matches:
            _check_no_near_miss(sheet, matches, failures)
        fitted |= bool(matches)
        yield sheet, _grouped(matches)
    if complaint is None and not fitted:
        wanted = str(devices[0].file_format.sheet)
        raise InputError(f'no sheet "{wanted}" for devices.{devices[0].name}.sheet. {suggest(wanted, titles)}')
    if complaint is not None and not fitted:
        others = sum(device.bus is None for device in devices) > 1
        raise InputError(f"{complaint[1]}{' If the file is for another device, name it with --device.' * others}")


_Match = tuple[Device, set[int], dict[int, str]]


def _match(sheet: Sheet, devices: list[Device]) -> tuple[list[_Match], list[tuple[Device, InputError]]]:
    matches, failures = [], []
    for device in devices:
        try:
            columns = match_columns(sheet, [device])
            where = {} if is_export(sheet, columns) else match_where(sheet, device)
            matches.append((device, {column.index for column in columns}, where))
        except InputError as error:
            failures.append((device, error))
    # Numbers fit any file, so they give way to names.
    if sheet.has_header and (named := [match for match in matches if not _goes_by_numbers(match[0])]):
        return named, failures
    return matches, failures


def _goes_by_numbers(device: Device) -> bool:
    return all(re.fullmatch(r"#\d+", point.column or "") for point in device.profile.points.values())


def _check_no_near_miss(sheet: Sheet, matches: list[_Match], failures: list[tuple[Device, InputError]]) -> None:
    """A device with a column of its own in the file was meant too."""
    taken = {index for _, columns, _ in matches for index in columns}
    for device, complaint in failures:
        if any(index not in taken for name in value_names([device]) for index in sheet.find_all(name)):
            raise InputError(f"{complaint} To import for one device only, name it with --device.")


def _grouped(matches: list[_Match]) -> list[list[Device]]:
    for (one, columns, where), (other, its_columns, its_where) in itertools.combinations(matches, 2):
        if columns & its_columns and all(its_where.get(at, label) == label for at, label in where.items()):
            raise InputError(f"it fits both {one.name} and {other.name}. Name one with --device.")
    groups: dict[str, list[Device]] = {}
    for device, _, _ in matches:
        groups.setdefault(repr(device.file_format), []).append(device)
    return list(groups.values())

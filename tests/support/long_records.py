"""The long records of real plants. Each is imported once in a run, and every test gets its own copy of the store."""

import shutil

from daq.files.importer import import_files
from tests.support import at, measured, site_in

_FOLDERS = {}


def imported_plant(name, tmp_path_factory):
    """Return the site of a plant whose records are in its store. Skip without them."""
    text = measured(f"plants/{name}/site.toml").read_text(encoding="utf-8")
    if name not in _FOLDERS:
        first = tmp_path_factory.mktemp(name)
        import_files(site_in(first, text), [measured(f"plants/{name}/data.csv.gz")], None, at("2026-01-01"))
        _FOLDERS[name] = first
    return site_in(shutil.copytree(_FOLDERS[name], tmp_path_factory.mktemp(name), dirs_exist_ok=True), text)

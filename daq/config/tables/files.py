"""The keys of a device that say how to read its files."""

from typing import Annotated, Literal

from msgspec import Meta

from daq.config.tables.common import Text
from drivers.schema import Table


class FileFormat(Table, kw_only=True):
    """How to read a device's files, where the file itself does not say."""

    time_column: str | list[str] | None = None
    time_format: Text | None = None
    timezone: str | None = None
    stamp: Literal["start", "middle", "end"] | None = None
    #: All rows are put in this year: for a typical year, or stamps that have none.
    year: Annotated[int, Meta(ge=1971, le=2198)] | None = None
    step_s: Annotated[int, Meta(ge=1, le=86400)] | None = None
    decimal: Literal[".", ","] | None = None
    #: In a long table: what a row says in some columns, if it is this device's.
    where: dict[str, str | int] | None = None
    sheet: Text | None = None
    #: Which of two rows with one time and different values counts.
    keep: Literal["first", "last"] | None = None

    @property
    def time_columns(self) -> list[str]:
        return [self.time_column] if isinstance(self.time_column, str) else self.time_column or []

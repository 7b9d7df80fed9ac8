"""The quick ways to read text give exactly what the standard library gives."""

import csv
import itertools
import math
from datetime import UTC, datetime, timedelta

from hypothesis import given, settings
from hypothesis import strategies as st

from daq.files.containers.plain import PlainRows
from daq.files.times.reader import StampReader

quick = settings(max_examples=150, deadline=None, derandomize=True, database=None)
CELLS = st.one_of(st.text('0123456789.-" eé+', max_size=6), st.from_regex(r"-?[0-9]{0,9}\.?[0-9]{0,9}", fullmatch=True))


@quick
@given(st.lists(st.tuples(CELLS, CELLS), min_size=1, max_size=4))
def test_plain_lines_are_split_as_csv_does_and_read_as_float_does(cells):
    lines = [",".join(row) + "\n" for row in cells]
    rows = PlainRows(range(len(lines)), "".join(lines), ",", 2, 0)
    if not rows.is_plain:
        assert '"' in "".join(lines)
        return
    assert rows.cells == list(csv.reader(lines, skipinitialspace=True))
    numbers, is_other = rows.bare_numbers([0, 1], ".")
    for cell, number, other in zip(itertools.chain(*rows.cells), numbers.flat, is_other.flat, strict=True):
        assert math.isnan(number) if other or not cell else number == float(cell)
        assert not (other and cell.isdigit() and len(cell) <= 15)


@quick
@given(
    st.datetimes(datetime(2002, 1, 1), datetime(2030, 1, 1)),
    st.integers(1, 90_000),
    st.sampled_from(["%Y-%m-%d %H:%M:%S", "%d/%m/%Y %I:%M:%S %p", "%Y%m%d%H%M%S", "%d.%m.%Y %H:%M:%S.000 +02:00"]),
)
def test_many_stamps_are_read_as_they_were_written(first, step_s, form):
    times = [first.replace(microsecond=0, tzinfo=UTC) + timedelta(seconds=n * step_s) for n in range(8)]
    table = StampReader(None, "dmy").read_all([f"{time:{form}}" for time in times])
    assert table[:, 0].tolist() == [time.timestamp() for time in times]
    assert (table[:, 1] == 7200).all() == form.endswith("+02:00")

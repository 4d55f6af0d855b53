"""Users' files in: one reader for all tables, and profiles for the layouts of vendors.

`reader.read_file` runs the first two stages, and `pipeline.read_table` the next five:

1. `formats` turns the bytes of text, a workbook, Parquet, JSON, XML or NEM12 into a `Sheet` of cells.
2. `columns.layout` finds the header, and which of the `profiles` it matches.
3. `columns.roles` gives each column a role, and `columns.cells` loads the cells.
   `columns.labels` finds the labels or sections that divide one column into several series.
4. `timestamps.raw` parses each row's time as written, and `columns.site_assignment` finds its site or bidding zone.
5. `columns.channels` chooses the measured series and their units, and `values.blocks` parses their numbers.
6. `timestamps.time_zones` converts the times to UTC, `values.counter_detection` finds the counters, and
   `values.intervals` makes means over intervals. A file with one row a day goes to `values.daily` instead.
7. `values.combine` joins the series as sunplan's columns, and `values.vendor_fixes` corrects for a vendor's habits.
8. `plausibility` warns of rows that are unlikely to be right, and `summary` describes the result.

The stages share a `ParseContext`, and add facts, warnings and rejected rows to its `ParseReport`. Where a file is
ambiguous, a stage raises `Unreadable` with the options that would settle it. The reader tries them, and adds
whatever else the file then needs.

Between the stages, rows have these columns:

- `line`: the row's line in the file.
- `wall` and `offset`: the wall-clock time as written, and its minutes east of UTC if the file gives them.
- `time` and `step_minutes`: in the end, the start of the interval in UTC, and its length.
- `#1`, `#2` and so on: values, named by the position of their column in the file.
- Names that start with `_`: working columns, which are left out of rejected rows.
"""

from sunplan.sources.files.reader import FileContents, TypicalYear, read_file, read_typical_year

__all__ = ["FileContents", "TypicalYear", "read_file", "read_typical_year"]

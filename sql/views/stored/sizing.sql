-- Every candidate system of every sizing.
FROM sizing_rows

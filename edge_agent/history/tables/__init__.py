"""From the cells of a sheet to a table of counts."""

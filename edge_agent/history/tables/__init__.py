"""The second step of reading a file: its rows, by a layout, as a table of counts."""

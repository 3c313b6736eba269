"""From rows of any length and order to one row for each count interval."""

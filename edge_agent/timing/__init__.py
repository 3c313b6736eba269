"""Lane groups, rings, delay, splits and the division of a day into periods. Pure."""

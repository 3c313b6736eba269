"""From detector events and the signal's phase to turning counts. Pure."""

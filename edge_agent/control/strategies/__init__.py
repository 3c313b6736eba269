"""The two ways of choosing plans: `paper` and `delay`."""

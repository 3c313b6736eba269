"""Some of a backtest's days again, vehicle by vehicle in SUMO."""

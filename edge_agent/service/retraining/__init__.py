"""When the daemon retrains its forecast, and the record of each attempt."""

"""A controller's high-resolution event logs."""

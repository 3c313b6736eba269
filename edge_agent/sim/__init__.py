"""Stand-ins for the field: a simulated controller and synthetic traffic."""

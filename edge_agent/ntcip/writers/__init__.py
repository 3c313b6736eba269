"""What the daemon writes to a controller, and the checks that come first. Start at `supervisor`."""

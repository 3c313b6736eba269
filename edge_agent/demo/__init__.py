"""One day through a real broker, the daemon and the simulated controller."""

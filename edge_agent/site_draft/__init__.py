"""A first site file, for `init`."""

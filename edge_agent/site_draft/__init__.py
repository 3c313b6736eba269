"""A first site file, or a corridor's files, for `init`."""

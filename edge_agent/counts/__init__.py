"""Counts, the local day that they fall in, and which of them to trust. Pure."""

"""Partial least squares: the day so far predicts the hours ahead. Pure."""

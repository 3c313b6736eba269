"""Actuated signals along one street: their timing, its delay, and the search for better. Pure."""

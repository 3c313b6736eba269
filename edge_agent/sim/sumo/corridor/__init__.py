"""Linked actuated signals in SUMO. `scene` lays them out, and `simulation` runs a schedule on them."""

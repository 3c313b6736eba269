"""Delay under each policy, walking forward through a history."""

"""Studies of a corridor: its counts, its retiming, and what that would save."""

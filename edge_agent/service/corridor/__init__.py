"""The daemon of a corridor's cabinet, which is a member, and in one cabinet the master too."""

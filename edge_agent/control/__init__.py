"""Algorithm 1, its guards, and the core that runs it through a live day. Pure."""

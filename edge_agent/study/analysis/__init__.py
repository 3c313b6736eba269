"""The structure of a site's traffic, and how well it can be forecast."""

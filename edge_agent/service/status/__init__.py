"""How the daemon is: one document, and the page, metrics and sockets that serve it."""

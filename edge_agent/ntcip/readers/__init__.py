"""Reading a controller's settings and status."""

"""Self-contained HTML reports. Only this package needs the `reports` extra."""

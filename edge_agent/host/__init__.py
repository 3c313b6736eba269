"""The cabinet's computer: systemd, the log, child processes and memory."""

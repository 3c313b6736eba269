"""The work of each command, in a file named as the command is typed."""

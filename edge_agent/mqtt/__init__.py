"""The connection to a broker, and the format of each message."""

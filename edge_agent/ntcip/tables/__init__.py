"""A controller's stored settings as plain values, whether read just now, in a backup or simulated. No SNMP here."""

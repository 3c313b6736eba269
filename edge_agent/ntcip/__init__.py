"""The controller, as NTCIP objects over SNMP."""

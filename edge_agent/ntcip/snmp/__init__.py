"""SNMP over UDP, and the allow-list that every SET passes."""

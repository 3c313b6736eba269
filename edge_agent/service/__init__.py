"""The daemon: one loop between MQTT, the core and the controller."""

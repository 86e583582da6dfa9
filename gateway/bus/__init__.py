"""Publishing on MQTT, and the embedded broker."""

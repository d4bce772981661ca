"""MQTT: tags to a broker, and from the gateways and devices that publish there."""

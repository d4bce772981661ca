"""The framing of MQTT packets. Their contents are left to paho."""

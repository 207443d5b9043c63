"""The MQTT connection, starting a broker, and link impairments."""

__all__: list[str] = []

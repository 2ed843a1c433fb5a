"""The blocks of the burst modem, and the sources and sinks of its payloads."""

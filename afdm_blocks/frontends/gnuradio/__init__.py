"""The ZeroMQ stream blocks of GNU Radio, spoken without importing it."""

"""Blind acquisition, for signals of unknown sample rate and CFO."""

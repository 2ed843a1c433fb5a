"""Removal of interference and radio faults from raw samples, whatever signal they hold."""

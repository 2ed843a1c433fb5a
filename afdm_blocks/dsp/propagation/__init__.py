"""Propagation: multipath channels, hardware impairments, and their seeded random numbers."""

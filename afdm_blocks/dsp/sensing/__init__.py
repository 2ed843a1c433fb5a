"""Radar with a known signal. Delays are in samples, and Dopplers in cycles per sample."""

"""Bursts on the air, and the files that they carry."""

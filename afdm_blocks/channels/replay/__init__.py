"""Recorded impulse responses, replayed as a channel."""

"""The banded solver under every linear receiver and search."""

"""Codes that correct errors."""

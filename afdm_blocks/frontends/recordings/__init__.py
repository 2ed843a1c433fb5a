"""Samples in files: SigMF and raw."""

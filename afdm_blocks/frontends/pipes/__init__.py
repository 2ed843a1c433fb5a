"""Samples through standard input and output, and through FIFOs."""

"""The blocks' side of a run: stepping each one between its edges."""

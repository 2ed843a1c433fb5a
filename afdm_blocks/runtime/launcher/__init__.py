"""The user's side of a run: starting it, watching it and ending it."""

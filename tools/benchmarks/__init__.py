"""The sections of tools/benchmark.py. Each is a module whose `rows()` yields `harness.Row`s."""

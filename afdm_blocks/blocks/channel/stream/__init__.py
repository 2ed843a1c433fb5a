"""The channel emulator for any stream of samples: its block, and its settings."""

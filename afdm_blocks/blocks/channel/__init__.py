"""The channel emulator, its source of realizations, and the hardware impairments."""

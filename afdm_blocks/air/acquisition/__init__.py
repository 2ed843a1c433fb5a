"""Finding bursts in samples: preamble detection, timing and carrier recovery."""

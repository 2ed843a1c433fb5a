"""Finding the signal as it was recorded: at any rate, anywhere in the band, mirrored or not."""

"""IQ recordings: SigMF, WAV and raw files."""

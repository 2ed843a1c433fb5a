"""Forward error correction: 5G NR LDPC, a convolutional code and an erasure code."""

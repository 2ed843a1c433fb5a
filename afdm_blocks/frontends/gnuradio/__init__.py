"""The protocol of GNU Radio's ZeroMQ stream blocks, implemented without importing GNU Radio."""

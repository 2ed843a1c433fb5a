"""The transmitter and the receiver of `afdm tx` and `afdm rx`, on real front ends."""

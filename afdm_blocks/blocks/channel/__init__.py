"""What happens between the transmitter and the receiver."""

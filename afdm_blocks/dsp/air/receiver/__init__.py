"""From a radio's samples to frames and their channel, with no side information."""

"""From bits to symbols and back: constellations, soft demapping and BER formulas."""

"""The modem's blocks: source, code, mapper, modulator, controller, equalizer and BER sink."""

"""Prints the frames a second of Sionna's uncoded OFDM link. Sionna's own Python runs this file.

The settings are the defaults of `afdm link --channel tdl-c`: N = 256, 4-QAM, 500 km/h at 9 GHz,
Eb/N0 = 15 dB and perfect CSI. Each frame has a new realization, of 20 sinusoids a tap. The channel
is applied to each subcarrier, so this link has no inter-carrier interference to model or remove.
"""

import sys
import time

N, NOISE_VAR, FRAMES = 256, 10**-1.5 / 2, 2048
#: The quickest of these batches counts.
BATCHES = (256, 1024)


def rate() -> float:
    import numpy as np
    import torch
    from sionna.phy import channel, config, mapping, mimo, ofdm

    config.seed, noise_var = 0, torch.tensor(NOISE_VAR)
    torch.set_grad_enabled(False)
    grid = ofdm.ResourceGrid(1, N, subcarrier_spacing=15e3, cyclic_prefix_length=20)
    tdl_c = channel.tr38901.TDL("C", 300e-9, 9e9, num_sinusoids=20, min_speed=500 / 3.6)
    source, to_grid = mapping.BinarySource(), ofdm.ResourceGridMapper(grid)
    mapper, demapper = mapping.Mapper("qam", 2), mapping.Demapper("app", "qam", 2)
    fading = channel.OFDMChannel(tdl_c, grid, return_channel=True)
    equalizer = ofdm.LMMSEEqualizer(grid, mimo.StreamManagement(np.ones((1, 1), int), 1))

    def errors(frames: int) -> int:
        bits = source([frames, 1, 1, 2 * N])
        y, response = fading(to_grid(mapper(bits)), noise_var)
        llrs = demapper(*equalizer(y, response, torch.tensor(0.0), noise_var))
        return int(((llrs > 0) != (bits > 0)).sum())

    rates, snr = [], 1 / (2 * NOISE_VAR)
    for batch in BATCHES:
        errors(batch)
        began = time.perf_counter()
        ber = sum(errors(batch) for _ in range(FRAMES // batch)) / (FRAMES * 2 * N)
        rates.append(FRAMES / (time.perf_counter() - began))
        if not 0.7 < ber / ((1 - (snr / (1 + snr)) ** 0.5) / 2) < 1.3:
            sys.exit(f"Sionna's BER of {ber:.3g} is not that of Rayleigh fading")
    return max(rates)


if __name__ == "__main__":
    print(rate())

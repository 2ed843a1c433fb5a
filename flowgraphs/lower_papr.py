"""Pick c2 for each frame to lower its PAPR, and sweep the PAPR as a metric beside the BER."""

from dataclasses import dataclass, replace

import numpy as np

from afdm_blocks import kinds, sweep
from afdm_blocks.blocks.stamps import stamp_waveform, stamped_waveform
from afdm_blocks.runtime import Block


@dataclass
class PickC2(Block):
    candidates: int = 1
    inputs = outputs = {"samples": kinds.SAMPLES}
    stateless = per_frame_tags = True

    def process(self, frames):
        waveform, rates = stamped_waveform(frames), 0.618 * np.arange(self.candidates) % 1
        symbols = waveform.demodulate(frames.data)
        power = np.abs([replace(waveform, c2=c2).modulate(symbols) for c2 in rates]) ** 2
        papr = 10 * np.log10(power.max(axis=2) / power.mean(axis=2))
        best = replace(waveform, c2=rates[papr.argmin(axis=0)])
        sent = stamp_waveform(frames.with_data(best.modulate(symbols)), best)
        return sent.with_columns(papr=papr.min(axis=0))


blocks = [{"after modulator": PickC2(count)} for count in (1, 4, 16)]
link = {"equalizer": "mmse", "subcarriers": 64, "hold": 1, "ebn0": "5,10"}
print(sweep.run(blocks=blocks, metrics=["papr"], frames=2000, **link))

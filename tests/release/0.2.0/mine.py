from afdm_blocks import dsp


def matched(y, state, scale=1.0):
    return scale * (y[:, None] @ state.matrices().conj())[:, 0]


class Loaded(dsp.AnyEqualizer):
    dense = False

    def __init__(self, loading=2.0):
        self.loading = loading

    def __call__(self, y, state):
        noise_var = self.loading * state.noise_var
        return dsp.equalize(y, state.waveform, state.paths, noise_var, "mmse").symbols

"""Three channels with right answers from a dense double-precision calculation.

N = 256, prefix 6, 4-QAM, Eb/N0 = 15 dB, band 16. The tuning is the exhaustive optimum for frame
0. Each pair of rates is for frame 0 and for a long stream with that tuning.
"""

from typing import NamedTuple

from afdm_blocks import dsp

NOISE_VAR = 1 / (2 * 10**1.5)


class Known(NamedTuple):
    paths: dsp.Paths
    c1_index: int
    widths: tuple
    lc_bmmse: tuple
    mmse: tuple
    fcda_metric: tuple  # for k = 1 to 4
    mmse_at_fcda: float

    @property
    def waveform(self):
        return dsp.Waveform(256, self.c1_index / 512, 1 / 512, 6)

    def write(self, folder):
        paths, file = self.paths, folder / "channel.csv"
        rows = zip(paths.delays, paths.dopplers, paths.gains.real, paths.gains.imag, strict=True)
        lines = ["delay,doppler,gain_re,gain_im", *(",".join(map(str, row)) for row in rows)]
        file.write_text("\n".join(lines))
        return file


CHANNELS = {
    "mild": Known(
        dsp.Paths(
            [0.763512 + 0.236182j, -0.235542 + 0.402741j, -0.116458 - 0.360591j],
            [0, 1, 3],
            [0.031, -0.112, 0.074],
        ),
        *(3, (4, 7, 3), (1.252e-5, 1.543e-5), (7.443e-6, 9.17e-6)),
        *((157.2, 39.98, 16.52, 8.926), 5.886e-6),
    ),
    "fast": Known(
        dsp.Paths(
            [0.289599 + 0.744892j, 0.132346 - 0.447398j, -0.324701 + 0.195339j],
            [1, 4, 6],
            [-0.251, -0.187, 0.273],
        ),
        *(1, (6, 5, 5), (1.108e-3, 1.201e-3), (2.288e-5, 2.774e-5)),
        *((66.94, 17.12, 7.321, 5.641), 9.605e-6),
    ),
    "shared-delay": Known(
        dsp.Paths(
            [0.611267 + 0.514863j, -0.460720 - 0.073598j, 0.351450 - 0.141673j],
            [0, 2, 2],
            [1.13, -0.94, 1.06],
        ),
        *(4, (7, 3, 1), (3.574e-5, 4.569e-5), (1.344e-5, 1.351e-5)),
        *((3745.0, 226.9, 42.58, 11.29), 1.16e-5),
    ),
}

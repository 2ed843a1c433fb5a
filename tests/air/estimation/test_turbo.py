import numpy as np
import pytest

from afdm_blocks import air, dsp
from afdm_blocks.air.estimation.turbo import BurstTurbo
from afdm_blocks.air.format.burst import pilot_phases
from afdm_blocks.link import Link
from tests import dense


def test_the_data_find_a_path_that_the_estimator_missed_and_take_it_out_of_the_noise():
    header, rng = air.Header(code="1/2", total=64), np.random.default_rng(1)
    layout, shape = header.layout, (header.frames, header.layout.n)
    waveform, data = layout.waveform(header.c1_index), np.zeros(shape, complex)
    data[:, layout.data] = rng.choice(dsp.Qam().points, (header.frames, layout.data_symbols))
    pilots = np.zeros(shape, complex)
    pilots[:, 0] = layout.pilot_energy**0.5 * pilot_phases(header.frames)
    true = dsp.Paths(np.tile([1, 0.2j], (header.frames, 1)), [0, 3], [0, 0])
    sent = waveform.modulate(data + pilots)
    y = waveform.demodulate(dsp.convolve(sent, true, layout.prefix)) - pilots
    y += 0.1**0.5 * dense.normal(rng, *shape) / np.std(dense.normal(rng, *shape))
    known = dsp.Paths(true.gains[:, :1], [0], [0])
    state = dsp.ChannelState(
        waveform=waveform, paths=known, noise_var=0.14, constellation=dsp.Qam()
    )
    _, refined = BurstTurbo(header, y, state, filled=False).refined(data)
    found = refined.paths.gains[:, refined.paths.delays == 3].mean()
    assert (found, refined.noise_var) == pytest.approx((0.2j, 0.1), abs=0.006)


@pytest.mark.parametrize("per_frame_tags", [False, True])
def test_an_equalizer_that_takes_a_prior_makes_the_bursts_later_rounds(per_frame_tags):
    calls = []

    def own(y, state):
        if state.prior is None:
            return dsp.equalize(y, state.waveform, state.paths, state.noise_var)[:2]
        calls.append(len(y))
        (means, v), h = state.prior, state.matrices()
        gram = v[:, None, None] * h @ h.conj().mT + state.noise_var * np.eye(y.shape[1])
        w = np.linalg.solve(gram, h).conj().mT
        gain = np.einsum("fij,fji->fi", w, h).real
        rest = y - (h @ means[..., None])[..., 0]
        return means + (w @ rest[..., None])[..., 0] / gain, 1 / gain - v[:, None]

    own.takes_prior, own.per_frame_tags = True, per_frame_tags
    settings = {"csi": "estimated", "code": "1/2", "subcarriers": 64, "qam": 16, "ebn0": 14}
    settings |= {"hold": 16, "frames": 192, "seed": 5}
    once, ours = (Link(**settings, equalizer="mmse", turbo=t).run("inline") for t in (0, 3))
    theirs = Link(**settings, equalizer=own, turbo=3).run("inline")
    assert set(calls) == {16 if per_frame_tags else 1}
    # Its variances are exact where ours are interpolated, so one codeword may go the other way.
    assert abs(theirs.frame_errors - ours.frame_errors) <= 8 < once.frame_errors - ours.frame_errors

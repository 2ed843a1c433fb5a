import io
import re
import zipfile

import numpy as np
import pytest
from scipy.io import savemat
from scipy.special import erfc

from afdm_blocks import blocks, channels, sweep
from afdm_blocks.channels import Replay
from afdm_blocks.link import Link

pytestmark = pytest.mark.filterwarnings("error")

N, RATE, STEP_RATE = 16, 16 * 15e3, 20e3
DELAYS = np.array([0, 1, 3])
SMALL = {"subcarriers": N, "equalizer": "mmse", "waveform": "ofdm"}


def taps_at(seconds, max_doppler=1000):
    """Three taps of 24 rays each, with a mean power of about 1e-8: shape (times, taps)."""
    angles, phases = np.random.default_rng(3).random((2, 3, 24))
    turns = max_doppler * np.cos(np.pi * angles) * np.reshape(seconds, (-1, 1, 1)) + phases
    return np.exp(2j * np.pi * turns).sum(axis=2) * [1.6e-5, 1e-5, 0.8e-5]


H, TAU = taps_at(np.arange(161) / STEP_RATE), DELAYS / RATE
REPLAY = Replay(H, TAU, response_rate=STEP_RATE)


def made(channel, **settings):
    return channels.model(channel, n=N, **settings)


def response(paths, samples):
    """What the emulator's formula makes of the paths: shape (samples, taps)."""
    terms = paths.gains * np.exp(-2j * np.pi * paths.dopplers * samples[:, None] / N)
    return terms @ (paths.delays[:, None] == DELAYS)


def same(first, second):
    names = ("gains", "delays", "dopplers", "bounds", "span")
    return all(np.allclose(getattr(first, name), getattr(second, name)) for name in names)


def test_the_draws_follow_the_channel_between_its_responses_and_then_begin_again():
    fading = blocks.Fading(REPLAY, 0.1, n=N, seed=4)
    model, samples = fading.channel, np.arange(fading.channel.span)
    assert model.stretches * model.span == 160 * RATE / STEP_RATE
    found = np.concatenate([response(fading.draw(d), samples) for d in range(model.stretches)])
    true = taps_at(np.arange(len(found)) / RATE)
    true /= np.sqrt(np.mean(np.sum(np.abs(true) ** 2, axis=1)))
    missed_db = 10 * np.log10(np.mean(np.sum(np.abs(found - true) ** 2, axis=1)))
    assert missed_db < -30
    assert model.residual_db == pytest.approx(missed_db, abs=4)
    assert np.array_equal(fading.draw(model.stretches + 1).gains, fading.draw(1).gains)
    assert 0 <= model.span - (fading.hold * (N + 3) - 3) < N + 3


@pytest.mark.parametrize("hold", [1, None])
def test_a_links_stream_takes_the_stretches_in_order(hold):
    fading = blocks.Fading(REPLAY, 0.1, n=N, hold=hold)
    rows, stream = [], fading.generate()
    while len(rows) < 12 * fading.hold:
        rows.extend(next(stream).data)
    for number in range(12):
        wanted = fading.channel.numbered_draw(number, None).gains
        assert rows[number * fading.hold][: len(wanted)] == pytest.approx(wanted, rel=1e-5)


def test_a_links_ber_is_that_of_the_recorded_fades():
    slow = taps_at(np.arange(241) / 2e3, max_doppler=100)[:, 0]
    link = Link(channel=Replay(slow, response_rate=2e3), ebn0=5, frames=1800, **SMALL)
    snr = 10**0.5 * np.abs(slow) ** 2 / np.mean(np.abs(slow) ** 2)
    assert link.run("inline").ber == pytest.approx(np.mean(erfc(np.sqrt(snr))) / 2, rel=0.06)


def test_a_ray_is_one_path_with_the_physical_sign_and_the_offsets():
    rays = np.exp(2j * np.pi * np.outer(np.arange(9) / 1e4, [1500, -450])) * [3, 4j]
    replay = Replay(rays, 1e-3 + np.array([2.5, 0]) / RATE, response_rate=1e4)
    for channel in (replay, made(replay)):
        paths = made(channel, doppler_offset=150, delay_offset=1).draw(np.random.default_rng(0))
        assert paths.gains == pytest.approx([0.6, 0.8j], abs=1e-4)
        assert paths.dopplers == pytest.approx([-0.11, 0.02])
        assert paths.delays[0] - paths.delays[1] == pytest.approx(2.5)
        assert paths.causal() is paths


def test_sionnas_shapes():
    both = np.stack([H, 2 * H[::-1]])
    wanted = made(Replay(both, TAU, response_rate=STEP_RATE))
    # An absent path has no gain and a delay of -1.
    a = np.pad(both.swapaxes(1, 2), ((0, 0), (0, 1), (0, 0))).reshape(2, 1, 1, 1, 1, 4, -1)
    tau = np.tile([*TAU, -1], (2, 1, 1, 1))
    grid = np.zeros((2, 1, 1, 1, 1, 161, 6), complex)
    grid[:, 0, 0, 0, 0][..., DELAYS + 2] = both
    for given in ((a, tau), (a, tau[:, :, None, :, None]), (a[:, 0], tau[:, 0]), (grid,)):
        found = made(Replay(*given, response_rate=STEP_RATE))
        assert np.array_equal(found.delays, wanted.delays)
        assert found.gains == pytest.approx(wanted.gains, abs=0.03)
    with pytest.warns(UserWarning, match="only its first pair"):
        found = made(Replay(np.concatenate([a, 1j * a], axis=2), tau, response_rate=STEP_RATE))
    assert same(found, made(Replay(a, tau, response_rate=STEP_RATE)))


def test_a_time_channel_has_its_own_bandwidth():
    h = np.exp(2j * np.pi * 0.001 * np.arange(200))[:, None] * [1, 0, 0, 0, 1]
    paths = made(Replay(h, bandwidth=2 * RATE)).draw(np.random.default_rng(0))
    assert paths.delays.tolist() == [0, 2]
    assert paths.dopplers == pytest.approx([-0.002 * N] * 2)


def test_single_responses_stand_still_and_keep_their_differences_in_power():
    with pytest.warns(UserWarning, match="1 of its sequences have no power"):
        fading = blocks.Fading(Replay([[[1j, 0]], [[0, 0]], [[2, -1]]]), 0.1, n=N, hold=999)
    drawn = [fading.draw(number) for number in range(3)]
    assert np.concatenate([p.gains for p in drawn]) * 2**0.5 == pytest.approx([1j, 0, 2, -1])
    assert not any(p.dopplers.any() for p in drawn)


@pytest.mark.parametrize(
    ("replay", "message"),
    [
        (Replay(taps_at(np.arange(60) / 500), response_rate=500), r"tones miss \d\d\.\d%"),
        (Replay(H), "no response_rate.*0.24 MS/s"),
        (Replay(H[:5], response_rate=RATE), "extrapolated over a frame"),
    ],
)
def test_what_is_not_the_recorded_channel_gets_a_warning(replay, message):
    with pytest.warns(UserWarning) as caught:
        made(replay)
    assert any(re.search(message, str(each.message)) for each in caught)


def test_a_hold_past_the_stretch_gets_a_warning():
    with pytest.warns(UserWarning, match="outlasts the replay's stretches"):
        blocks.Fading(REPLAY, 0.1, n=N, hold=500)


@pytest.mark.parametrize(
    ("arguments", "settings", "message"),
    [
        ((np.abs(H),), {}, "are real"),
        (("h",), {}, "array of numbers"),
        ((H * np.nan,), {}, "finite"),
        ((H * 0,), {}, "every response is zero"),
        ((H[None, None],), {}, r"shape \(1, 1, 161, 3\)"),
        ((H.T, TAU), {}, "161 taps, but delays_s"),
        ((H, TAU), {}, "give response_rate"),
        ((H, TAU * 1e9), {"response_rate": 1e4}, "delays_s in seconds"),
        ((H,), {"response_rate": -1}, "response_rate"),
        ((np.broadcast_to(1j, (2**23, 2)),), {}, "past the limit of 8388608"),
        ((np.broadcast_to(1j, (2**16, 1, 3)),), {}, "past the limit of 131072"),
    ],
)
def test_refusals(arguments, settings, message):
    with pytest.raises(ValueError, match=message):
        made(Replay(*arguments, **settings))


def saved(save, *arguments, **arrays):
    save(stream := io.BytesIO(), *arguments, **arrays)
    return stream.getvalue()


NPZ = saved(np.savez, responses=H, delays_s=TAU, response_rate=STEP_RATE)
A = H.T.reshape(1, 1, 1, 1, 1, 3, -1)
FILES = {
    "ours.npz": NPZ,
    "no suffix": NPZ,
    "sionna.npz": saved(np.savez_compressed, a=A, tau=[[[TAU]]], sampling_frequency=20_000),
    "matlab.mat": saved(savemat, {"pathGains": H, "pathDelays": TAU, "SampleRate": 2e4}),
    "unnamed.npz": saved(np.savez, H, tau=TAU, response_rate=STEP_RATE),
}


@pytest.mark.parametrize("name", FILES)
def test_files(tmp_path, name):
    (file := tmp_path / name).write_bytes(FILES[name])
    assert same(made(file), made(REPLAY))
    with pytest.raises(ValueError, match=r"impulse responses.*channels\.model"):
        channels.read_paths(file)


def test_an_npy_file_is_a_response_for_each_sample(tmp_path):
    np.save(file := tmp_path / "h.npy", H)
    with pytest.warns(UserWarning, match=r"h\.npy: it has no response_rate"):
        assert same(made(file), made(Replay(H, bandwidth=RATE)))


def claiming_to_be_huge(stream):
    header = {"descr": "<c16", "fortran_order": False, "shape": (10**9, 10**3)}
    with zipfile.ZipFile(stream, "w") as archive, archive.open("h.npy", "w") as member:
        np.lib.format.write_array_header_1_0(member, header)


BAD = {
    "damaged or cut short": NPZ[:-200],
    "damaged": FILES["matlab.mat"][:500],
    "never loaded": saved(np.save, np.array([H, None], object)),
    "not 'x', 'y'": saved(np.savez, x=H, y=TAU),
    "both the responses": saved(np.savez, h=H, cir=H),
    "needs its delays": saved(np.savez, a=A),
    "but has 'delays'": saved(np.savez, h=H, delays=DELAYS),
    "at most 1 value": saved(np.savez, h=H, bandwidth=[1, 2]),
    "at most 8388608": saved(claiming_to_be_huge),
}


@pytest.mark.parametrize("message", BAD)
def test_bad_files(tmp_path, message):
    (file := tmp_path / "h.npz").write_bytes(BAD[message])
    with pytest.raises(ValueError, match=rf"h\.npz: .*{message}"):
        made(file)


def test_a_sweep_replays_a_file_as_the_link_does_and_resumes(tmp_path):
    (file := tmp_path / "h.npz").write_bytes(NPZ)
    counted = Link(channel=REPLAY, ebn0=6, frames=200, **SMALL).run("inline").bit_errors
    given = {"ebn0": 6, "max_frames": 200, "precision": 0, "out": tmp_path / "out", **SMALL}
    results = sweep.run(channel=[file, REPLAY], workers=2, **given)
    assert [point.bit_errors for point in results.points] == [counted] * 2

    log = (tmp_path / "out" / "counts.log").read_bytes()
    fresh = Replay(H, TAU, response_rate=STEP_RATE)
    sweep.run(channel=[file.rename(tmp_path / "g.npz"), fresh], workers=1, **given)
    assert (tmp_path / "out" / "counts.log").read_bytes() == log
    np.savez(file, responses=H[::-1], delays_s=TAU, response_rate=STEP_RATE)
    assert sweep.run(channel=file, workers=1, **given).points[0].bit_errors != counted


def test_playing_a_few_responses_again_does_not_narrow_the_interval():
    fades = Replay(np.random.default_rng(0).normal(size=(8, 1, 1, 2)) @ [1, 1j])
    given = {"channel": fades, "ebn0": 6, "hold": 16, "workers": 1, "precision": 0, **SMALL}
    once, often = (sweep.run(max_frames=128 * n, **given).points[0] for n in (1, 12))
    assert (once.draws, often.draws, often.bits) == (8, 8, 12 * once.bits)
    assert often.ci_high - often.ci_low > 0.8 * (once.ci_high - once.ci_low)
    assert often.predicted_ber == pytest.approx(once.predicted_ber)


def test_a_sweep_hears_a_recording_out():
    fading = np.where(np.arange(400) < 300, 1, 0.1j).reshape(-1, 1, 1)
    given = {"channel": Replay(fading), "ebn0": 0, "hold": 2, "precision": 0.5, **SMALL}
    point = sweep.run(workers=1, **given).points[0]
    assert (point.stop, point.draws) == ("precision", 400)


def test_a_sweep_tunes_for_each_stretch_as_the_link_does():
    longer = Replay(taps_at(np.arange(801) / STEP_RATE), TAU, response_rate=STEP_RATE)
    given = {"channel": longer, "ebn0": 14, "frames": 480, **SMALL, "waveform": "afdm"}
    result, (point,) = Link(**given).run("inline"), sweep.run(workers=1, **given).points
    assert point.predicted_ber == pytest.approx(result.predicted_ber, rel=1e-4)
    assert (point.bit_errors, point.draws) == (result.bit_errors, result.draws)

"""The link with pilots in every frame, with noisy gains, and with a mapper of the user's."""

import math

import numpy as np
import pytest

from afdm_blocks import channels, dsp, kinds
from afdm_blocks.link import Link
from afdm_blocks.runtime import Block, RunError
from tests import dense

#: The channel of Bemani, Ksairi and Kountouris.
BEMANI = {
    "channel": channels.Profile(delays=[0, 1, 2], powers_db=[0, 0, 0], unit="samples"),
    "normalized_doppler": 2,
    "subcarriers": 128,
    "equalizer": "mmse",
    "esn0": 15,
    "hold": 1,
}


def run(placement="inline", **settings):
    return Link(**{**BEMANI, "frames": 64, **settings}).run(placement)


def decibels(ratio):
    return 10 * math.log10(ratio)


def test_the_estimators_give_the_figures_of_a_dense_calculation():
    """That gave NMSEs of −11.7, −22.4 and −28.1 dB, and 3.15e-3 for the BER with perfect CSI."""
    names = ("perfect", "threshold", "omp", "data-aided")
    perfect, threshold, omp, aided = (run(estimator=e, pilot_snr=30, frames=1200) for e in names)
    assert perfect.predicted_ber == pytest.approx(3.15e-3, rel=0.25) and perfect.nmse == 0
    assert decibels(threshold.nmse) == pytest.approx(-11.7, abs=0.4)
    assert decibels(omp.nmse) == pytest.approx(-22.4, abs=0.4)
    assert decibels(aided.nmse) < -28
    assert perfect.ber < aided.ber < 1.3 * perfect.ber and omp.ber < 1.5 * perfect.ber


def test_soft_decisions_do_no_harm_where_most_are_wrong():
    alone, aided = (run(estimator=e, esn0=0, frames=200).nmse for e in ("omp", "data-aided"))
    assert aided < alone


def test_eb_n0_counts_the_data_and_the_result_also_charges_the_pilots():
    link = Link(
        estimator="perfect", channel="awgn", subcarriers=64, ebn0=4, pilot_snr=25, frames=4000
    )
    result = link.run("inline")
    assert result.ber == pytest.approx(dense.qam_ber(4, 2 * 10**0.4), rel=0.04)
    assert (link.frame_bits, result.data_share) == (126, 63 / 64)
    sent = link.dataset(1)["symbols"]
    assert decibels(abs(sent[0, 0]) ** 2 / link.noise_var) == pytest.approx(25)
    charged = np.linalg.norm(sent) ** 2 / 126 / link.noise_var
    assert result.ebn0_with_pilots == pytest.approx(decibels(charged), abs=1e-4)


@pytest.mark.parametrize("estimator", ["threshold", "omp", "data-aided"])
def test_batches_and_placements_do_not_change_the_counts(estimator):
    one, other = run(estimator=estimator), run("threads", estimator=estimator, batch=7)
    assert one.bit_errors == other.bit_errors > 0
    assert (one.nmse, one.evm) == pytest.approx((other.nmse, other.evm), rel=1e-6)


@pytest.mark.parametrize("waveform", ["afdm", "otfs", "ofdm"])
def test_a_code_fills_the_data_symbols_and_turbo_rounds_help(waveform):
    coded = {"estimator": "omp", "waveform": waveform, "code": "1/2", "qam": 16, "esn0": 13}
    link = Link(**{**BEMANI, **coded})
    assert link.frame_bits == 2 * link.csi.pilots.data.sum()
    plain, turbo = run(**coded, frames=128), run(**coded, frames=128, turbo=4)
    assert 0 < turbo.frame_errors < plain.frame_errors < 64


def test_superimposed_pilots_leave_every_symbol_to_the_data():
    def spread_out(waveform, spread):
        symbols = np.exp(2j * np.pi * np.random.default_rng(0).random(waveform.n))
        return symbols, np.ones(waveform.n, bool)

    alone, aided = (
        run(estimator=e, pilots=spread_out, pilot_snr=40) for e in ("omp", "data-aided")
    )
    assert alone.data_share == 1 and alone.bits == 64 * 256
    # The data is noise to the pilots: 4.5 parameters at an SINR of 40 − 15 dB.
    assert decibels(alone.nmse) == pytest.approx(decibels(4.5) - 25, abs=1.5)
    assert decibels(aided.nmse) < -28 and aided.ber < 0.01


def test_the_estimator_takes_in_offsets_that_perfect_csi_leaves_out():
    offsets = {"carrier_offset": 4e3, "timing_offset": 1, "subcarriers": 256}
    assert run(estimator="perfect", **offsets).ber > 0.3
    result = run(estimator="omp", **offsets)
    assert result.ber < 0.01 and "nmse" not in result.extra


def test_the_default_equalizer_has_a_band_that_holds_the_paths():
    assert run(estimator="omp", equalizer="lc-bmmse").ber < 2.5 * run(estimator="omp").ber


def test_noisy_gains_have_their_variance_and_count_as_noise():
    result = run(csi_error=0.01, controller="bemani", frames=2000)
    assert result.nmse == pytest.approx(3 * 0.01, rel=0.06)
    flat = Link(channel="awgn", csi_error=0.005, qam=256, ebn0=50, frames=2000).run("inline")
    assert flat.evm**2 == pytest.approx(0.005, rel=0.08)
    assert flat.predicted_ber == pytest.approx(dense.qam_ber(256, 1 / 0.005), rel=0.05)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"subcarriers": 32}, "no room for data among 32 subcarriers.*more subcarriers"),
        ({"pilots__guard": 64}, "no room for data.*pilots.guard"),
        ({"subcarriers": 4096, "pilots__guard": 300}, "601 pilots and guards are past the limit"),
        ({"controller": "fcda"}, "fixed beforehand, but fcda.*bemani"),
        ({"controller": lambda p, _, n, cp: dsp.Waveform(n, abs(p.gains[0]), 0, cp)}, "beforehand"),
        ({"pilots": "comb"}, "comb pilots are for ofdm"),
        (
            {"pilots": lambda w, _: (np.ones(w.n), np.ones(w.n))},
            "must give 128 symbols and 128 bool",
        ),
        ({"csi": "estimated", "hold": 16}, "estimator of its own"),
        ({"pilot_snr": math.nan}, "pilot_snr"),
    ],
)
def test_what_cannot_work_is_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        Link(**{**BEMANI, "estimator": "omp", **settings})


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"c1_index": 3}, "cannot tell .* 3 taps and 5 Doppler bins apart.*c1_index of 7"),
        ({"pilots__guard": 12}, "data reaches across the guard.*pilots.guard"),
        ({"waveform": "otfs", "normalized_doppler": 5}, "3 to 11 delay_bins"),
        ({"waveform": "ofdm", "pilots": "comb", "pilots__period": 64}, "period of at most 42"),
        ({"estimator": None, "pilot_snr": 30}, "pilot_snr has no effect"),
        ({"csi_error": 0.1}, "csi_error has no effect"),
    ],
)
def test_a_channel_past_the_pilots_names_the_setting_to_change(settings, message):
    with pytest.warns(UserWarning, match=message):
        Link(**{**BEMANI, "estimator": "omp", **settings})


def test_what_the_pilots_were_made_for_cannot_change_in_a_run():
    with Link(estimator="omp", pilot_snr=30, equalizer="mmse", frames=None).start("inline") as link:
        for change in ({"speed": 5000}, {"ebn0": 3}):
            with pytest.raises(ValueError, match="cannot change"):
                link.set(**change)


class RealMapper(Block):
    """BPSK, from the first half of the bits that it is given."""

    inputs, outputs = {"bits": kinds.BITS}, {"symbols": kinds.SYMBOLS}

    def process(self, frames):
        return frames.with_data((1 - 2.0 * frames.data[:, :64]).astype(np.complex64))


class RealDemapper(Block):
    inputs, outputs = {"symbols": kinds.SYMBOLS}, {"bits": kinds.BITS}

    def process(self, frames):
        return frames.with_data((frames.data.real < 0).astype(np.uint8))


@pytest.mark.parametrize(("stated", "ebn0"), [(64, 4), (None, 4 + decibels(2))])
def test_a_mapper_states_its_bits_or_a_note_gives_the_error_of_eb_n0(stated, ebn0):
    mapper = RealMapper()
    mapper.bits_per_frame = stated
    own = {"mapper": mapper, "demapper": RealDemapper()}
    link = Link(blocks=own, channel="awgn", subcarriers=64, ebn0=4, frames=20_000)
    result = link.run("inline")
    assert result.ber == pytest.approx(dense.qam_ber(4, 2 * 10 ** (ebn0 / 10)), rel=0.1)
    assert any("3.01 dB" in note for note in link.notes(result)) == (stated is None)


def test_symbols_that_a_block_drops_before_the_decoder_name_the_cause():
    class Drop(Block):
        inputs = outputs = {"symbols": kinds.SYMBOLS}

        def process(self, frames):
            return frames.with_data(frames.data[:, :-8])

    with pytest.raises(RunError, match="120 symbols but 128 'variances'"):
        run(code="1/2", blocks={"after equalizer": Drop()})


def test_the_spread_of_a_replay_is_that_of_all_its_stretches():
    responses = np.zeros((300, 1, 6), complex)
    responses[:, 0, 0], responses[250:, 0, 5] = 1, 1j
    late = {"channel": channels.Replay(responses), "normalized_doppler": None, "frames": 300}
    assert Link(**BEMANI | late, estimator="omp").csi.pilots.spread.delays == (0, 5)


def test_a_rare_path_outside_the_spread_is_warned_of_and_the_channel_can_state_it():
    def channel(rng):
        return dsp.Paths([0.8, 0.6], [0, 1], [0.1, 2.5 * (rng.random() < 0.0002)])

    given = {"channel": channel, "normalized_doppler": None, "estimator": "omp", "frames": 200}
    with pytest.warns(UserWarning, match="a path lies outside .* attribute spread"):
        assert run(**given, esn0=25, seed=8).bit_errors > 20
    channel.spread = dsp.Spread((0, 1), (-3, 3))
    assert run(**given, esn0=25, seed=8).bit_errors == 0


def test_the_back_off_is_from_the_mean_power_with_the_pilots():
    linear = {"estimator": "perfect", "amplifier": "rapp", "backoff": 20, "pilot_snr": 35}
    for esn0 in (5, 25):
        assert run(**linear, esn0=esn0).output_backoff_db == pytest.approx(20, abs=0.1)


def test_the_note_on_pruning_allows_for_the_error_of_the_csi():
    def notes(**settings):
        link = Link(hold=1, frames=60, **settings)
        return " ".join(link.notes(link.run("inline")))

    assert "pruning, not noise" in notes(estimator="perfect", qam=64, esn0=40)
    assert "pruning" not in notes(csi_error=0.01, esn0=20, c1_index=1, band=100)


def test_a_pruned_band_is_placed_for_each_frames_own_estimate():
    given = {"estimator": "threshold", "equalizer": "lc-bmmse", "band": 8, "hold": 4, "esn0": 8}
    given |= {"integer_doppler": True, "pilot_snr": 22, "estimator__threshold": 0}
    assert run(**given, batch=1).evm == pytest.approx(run(**given).evm, rel=1e-6)


def test_the_charged_eb_n0_follows_a_live_change():
    with Link(estimator="omp", equalizer="mmse", ebn0=20, frames=None).start("inline") as running:
        before = running.result().ebn0_with_pilots
        running.set(ebn0=5)
        assert running.stop().ebn0_with_pilots == pytest.approx(before - 15)

import numpy as np
import pytest
from scipy import special, stats

from afdm_blocks import blocks, channels, sweep
from afdm_blocks.channels import Profile
from afdm_blocks.channels.standard_profiles import PROFILES
from afdm_blocks.link import Link
from tests.channels.test_models import draws, one

pytestmark = pytest.mark.filterwarnings("error")

THREE = Profile([0, 1, 2], [0, -3, -6], unit="samples")
SMALL = {"subcarriers": 16, "equalizer": "mmse", "waveform": "ofdm"}


def test_a_standards_table_gives_the_standards_draws():
    eva, settings = PROFILES["eva"], {"speed": 120, "sinusoids": 3, "delay_offset": 2}
    own = one(Profile(eva.delays, eva.powers_db, unit="ns"), **settings)
    named = one("eva", **settings)
    assert np.array_equal(own.gains, named.gains)
    assert np.array_equal(own.dopplers, named.dopplers)
    assert own.delays == pytest.approx(named.delays)


def test_taps_are_rice_or_rayleigh_with_their_powers():
    profile = Profile([4, 0, 2], [17, 20, 14], unit="samples", k_db=[None, 6, 0])
    gains, delays, _ = draws(channels.model(profile, sinusoids=2), 3000)
    powers = 10 ** np.array([1.7, 2, 1.4])
    for delay, power, k in zip([4, 0, 2], powers / powers.sum(), [0, 10**0.6, 1], strict=True):
        tap = gains[:, delays[0] == delay].sum(axis=1)
        rice = stats.rice(np.sqrt(2 * k), scale=np.sqrt(power / (2 * k + 2)))
        assert stats.kstest(np.abs(tap), rice.cdf).pvalue > 0.01


def test_one_k_factor_is_the_earliest_taps():
    single, each = (one(Profile([3, 1], [0, 0], unit="samples", k_db=k)) for k in (9, [None, 9]))
    assert np.array_equal(single.gains, each.gains)
    assert (single.delays[0], abs(single.gains[0]) ** 2) == pytest.approx((1, 0.5 / (1 + 10**-0.9)))


def test_taps_have_a_j0_autocorrelation():
    gains, _, dopplers = draws(channels.model(THREE, normalized_doppler=2), 3000)
    for frames in (0.1, 0.19, 0.3):
        found = np.mean(np.sum(np.abs(gains) ** 2 * np.exp(2j * np.pi * dopplers * frames), axis=1))
        assert abs(found - special.j0(4 * np.pi * frames)) < 0.03


@pytest.mark.slow
def test_ofdm_without_doppler_has_the_ber_of_flat_rayleigh_fading():
    result = Link(channel=THREE, speed=0, ebn0=5, hold=1, frames=1500, **SMALL).run("inline")
    snr = 10**0.5
    assert result.ber == pytest.approx((1 - np.sqrt(snr / (1 + snr))) / 2, rel=0.08)


def test_a_file_and_a_profile_are_one_channel(tmp_path):
    (file := tmp_path / "three.csv").write_text("delay,power_db\n0,0\n1,-3\n2,-6\n")
    first, second = (blocks.Fading(each, 0.1, max_doppler=30e3).draw(5) for each in (file, THREE))
    assert np.array_equal(first.gains, second.gains)
    assert np.array_equal(first.dopplers, second.dopplers)
    assert np.abs(first.dopplers).max() > 0.5


def test_a_sweep_needs_the_file_only_to_begin_and_knows_it_by_its_contents(tmp_path, monkeypatch):
    (file := tmp_path / "a.csv").write_text(text := "delay,power_db\n0,0\n1,-3\n2,-6\n")
    given = {"ebn0": 8, "max_doppler": 3e3, "hold": 2, **SMALL}
    counted = Link(channel=THREE, frames=128, **given).run("inline").bit_errors
    given |= {"max_frames": 128, "precision": 0}
    tally = sweep.point_accumulator.Tally.__init__

    def without_the_file(*arguments):
        file.unlink(missing_ok=True)
        tally(*arguments)

    monkeypatch.setattr(sweep.point_accumulator.Tally, "__init__", without_the_file)
    results = sweep.run(channel=[file, THREE], workers=1, out=tmp_path / "out", **given)
    assert [point.bit_errors for point in results.points] == [counted] * 2
    assert results.points[1].settings["channel"] == "0/1/2 samples at 0/-3/-6 dB"

    log = (tmp_path / "out" / "counts.log").read_bytes()
    (moved := tmp_path / "b.csv").write_text(text)
    again = sweep.run(channel=moved, workers=1, out=tmp_path / "out", **given)
    assert again.points[0].bit_errors == counted
    assert (tmp_path / "out" / "counts.log").read_bytes() == log
    moved.write_text(text.replace("-3", "-9"))
    edited = sweep.run(channel=moved, workers=1, out=tmp_path / "out", **given)
    assert edited.points[0].bit_errors != counted


def test_labels():
    assert Profile(range(9), [0] * 9, unit="us", k_db=3).name == "9 taps over 8 us, K 3 dB"
    assert Profile(0, 0, unit="s", label="office").name == "office"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"unit": "km"}, "unit must be one of samples, s"),
        ({"delays": [0]}, "1 delays and 2 powers_db"),
        ({"delays": [], "powers_db": []}, "1 to 1024 taps"),
        ({"delays": [0, -1]}, "delays must be from 0"),
        ({"delays": [0, [1, 2]]}, "delays must be a list"),
        ({"powers_db": [0, np.nan]}, "powers_db must be from"),
        ({"powers_db": [1, 1j]}, "real numbers"),
        ({"k_db": [3]}, "1 values for 2 taps"),
        ({"k_db": "high"}, "k_db"),
        ({"delays": [0, 300]}, "past the limit.*unit"),
        ({"delays": [0, 3e-7]}, 'unit="s"'),
        ({"delays": [0] * 1024, "powers_db": [0] * 1024, "k_db": 0}, "over 1024 taps and rays"),
    ],
)
def test_refusals(changes, message):
    given = {"delays": [0, 1], "powers_db": [0, 0], "unit": "samples"} | changes
    with pytest.raises(ValueError, match=message):
        channels.model(Profile(**given))

import numpy as np
import pytest

from afdm_blocks import channels, sweep
from afdm_blocks.channels.standard_profiles import PROFILES
from tests.channels.test_models import one

HEAD, BODY = "delay,power_db\n", "0,0\n3,-10\n1.5,-20\n"
PLAIN = HEAD + BODY
TIMES = "0,0\n781.25,-10\n390.625,-20\n"

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def draw(tmp_path):
    def draw(content):
        (file := tmp_path / "taps.csv").write_bytes(
            content.encode() if isinstance(content, str) else content
        )
        return one(file)

    return draw


def check(paths, k_db=None):
    wanted = one(channels.Profile([0, 3, 1.5], [0, -10, -20], unit="samples", k_db=k_db))
    for name in ("gains", "delays", "dopplers"):
        assert getattr(paths, name) == pytest.approx(getattr(wanted, name))


SAME = {
    "plain": PLAIN,
    "utf-16": PLAIN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "decimal commas": "sep=;\n" + PLAIN.replace(",", ";").replace(".", ","),
    "title": "Power delay profile\nOffice 3 taps 2.4 GHz\n" + PLAIN.replace(",", " "),
    "numpy under a title": "Power delay profile\n# tap delay power_db\n1 0 0\n2 3 -10\n3 1.5 -20",
    "comments": "# no Doppler, no phase\n# delay, power\n" + PLAIN + "# end",
    "pandas": ",delay,power_db\n0,0,0\n1,3,-10\n2,1.5,-20\n",
    "linear": "Power,Delays\n1,0\n0.1,3\n0,2\n1e-2,1.5\n",
    "absolute": "# afdm: normalize\ndelay,power_dbm\n900,-70\n903,-80\n901.5,-90\n",
    "3gpp": "Excess tap delay [ns],Relative power [dB]\n" + TIMES,
    "in": "Delay in [ns],Power in [dB]\n" + TIMES,
    "plurals": "delays_ns,powers_db\n" + TIMES,
    "gains": "Path delays (ns),Average path gains (dB)\n" + TIMES,
    "seconds": "tap_delay_s,gain_db\n0,0\n7.812e-7,-10\n3.90625e-7,-20\n",
    "spectrum": "Tap,Relative delay (ns),Average power (dB),Doppler spectrum\n"
    "1,0,0,Classic\n2,781.25,-10,Jakes\n3,390.625,-20,CLASS\n",
    "spectrum in tabs": "Relative delay (ns)\tAverage power \uff08dB\uff09\tDoppler spectrum\n"
    + TIMES.replace("\n", ",Classic\n").replace(",", "\t"),
    "spectrum with spaces": "Relative delay (ns), Average power (dB), Doppler spectrum\n"
    + TIMES.replace("\n", ", Classic\n"),
    "matlab": "PathDelays,AveragePathGains\n0,0\n7.8125e-7,-10\n3.90625e-7,-20\n",
    "markdown": "## Office\n\n| Tap # | **delay_ns** | Power \\[dB\\] |\n|:-:|---:| --- |\n"
    "| 1 | 0 | 0 |\n| 2 | 781.25 | \u221210 |\n| 3 | 390.625 | -20 |\n",
    "markdown without edges": "delay | power_db\n--- | ---\n" + BODY.replace(",", " | "),
    "printed": "+-----+\n|delay|power_db|\n+=====+\n|0|0|\n|3|-10|\n|1.5|-20|\n+-----+\n",
    "no rays": "delay,power_db,k_db\n0,0,\n3,-10,-\n1.5,-20,-inf\n",
}


@pytest.mark.parametrize("form", SAME)
def test_every_form_gives_the_same_profile(draw, form):
    check(draw(SAME[form]))


@pytest.mark.parametrize(
    "line", ["k_db = 10", "K = 10 dB", "k_linear=10,,", "Rice K factor (dB): 10,0", "k_db;10"]
)
def test_a_k_factor_on_a_line(draw, line):
    check(draw(f"# afdm: {line}\n{PLAIN}"), k_db=10)


@pytest.mark.parametrize(
    "content",
    [
        "delay,power_db,K factor (dB)\n0,0,\n3,-10,10\n1.5,-20,0\n",
        "delay,power,k_linear\n0,1,0\n7,0,5\n3,0.1,10\n1.5,0.01,1\n",
    ],
)
def test_k_factors_in_a_column(draw, content):
    check(draw(content), k_db=[None, 10, 0])


def test_decibels_under_the_linear_heading_get_a_warning(draw):
    with pytest.warns(UserWarning, match="read as linear.*power_db"):
        draw("delay,power\n0,6\n1,3\n2,0\n")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("delay,power\n" + BODY, "row 3, column 2.*power_db"),
        ("delay,power\n0,0\n1,0\n", "every power is zero.*power_db"),
        (HEAD + "0,0\n300,0\n", "row 3, column 1.*check the unit"),
        (HEAD + "0,0\n3e-7,0\n", "row 1, column 1.*delay_s"),
        ("delay,power\n[ns],[dB]\n" + BODY, "row 2, column 1.*unit belongs in the heading"),
        (HEAD + "0,0\n1,\n", "row 3, column 2.*empty"),
        (HEAD + "0,0\n1,-1,5\n", "row 3, column 3.*decimal commas"),
        ("0,0\n" + PLAIN, "row 1 has numbers above the header"),
        (PLAIN + PLAIN, "row 5 is a second header"),
        (BODY, "no row names the columns.*delay_ns,power_db alone"),
        ("delay,pwr\n" + BODY, "no power column: rename the unknown 'pwr'"),
        ("A title\nTau;Level\n0;0\n", "row 2 has the unknown headings 'Tau', 'Level'"),
        ("PathDelays,AveragePathGains\n" + BODY, "row 3, column 1.*check the unit"),
        ("delay,power_db,k\n0,0,3\n", "column 3.*k_db or k_linear"),
        ("delay,power_db,phase_deg\n0,0,3\n", "no doppler column"),
        ("delay,power,doppler\n0,1,3\n", "column 2.*power_db"),
        ("# afdm: k = 3\n" + PLAIN, "row 1: only.*k_db"),
        ("# afdm: k_linear = 3 dB\n" + PLAIN, "row 1: only.*k_db"),
        ("# afdm: k_linear = -3\n" + PLAIN, "row 1.*k_db"),
        ("# afdm: k_db = 3\ndelay,power_db,k_db\n0,0,3\n", "row 1.*twice"),
        ("# afdm: k_db = 3\ndelay,doppler,gain_re,gain_im\n0,0,1,0\n", "in a file of paths"),
    ],
)
def test_refusals(draw, content, message):
    with pytest.raises(ValueError, match=rf"taps\.csv: .*{message}"):
        draw(content)


def test_read_paths_says_where_a_profile_goes(tmp_path):
    (file := tmp_path / "taps.csv").write_text(PLAIN)
    with pytest.raises(ValueError, match=r"profile that fades.*channels\.model"):
        channels.read_paths(file)


def test_paths_stay_paths_beside_the_words_of_a_profile(draw):
    content = "delay, power\nk,delay,doppler,power_db,phase_deg\n5,2,0.5,0,0\n"
    with pytest.warns(UserWarning, match="ignored.*'k'"):
        paths = draw(content)
    assert np.array_equal([paths.gains, paths.delays, paths.dopplers], [[1], [2], [0.5]])


def tdl_a(header="Tap #,Normalized delay,Power in [dB],Fading distribution"):
    taps = zip(*PROFILES["tdl-a"][:2], strict=True)
    return "\n".join([header, *(f"{n},{d},{p},Rayleigh" for n, (d, p) in enumerate(taps))])


@pytest.mark.parametrize("spread", [None, 1e-7])
def test_normalized_delays_are_scaled_as_those_of_the_named_channel(tmp_path, spread):
    (file := tmp_path / "tdl.csv").write_text(tdl_a())
    found, wanted = (one(each, delay_spread=spread) for each in (file, "tdl-a"))
    assert found.delays == pytest.approx(wanted.delays, abs=1e-3)
    assert found.gains == pytest.approx(wanted.gains)


@pytest.mark.slow
def test_a_sweep_scales_normalized_delays(tmp_path):
    (file := tmp_path / "tdl.csv").write_text(tdl_a())
    given = {"waveform": "ofdm", "equalizer": "one-tap", "ebn0": 8, "frames": 64, "workers": 1}
    points = sweep.run(channel=[file, "tdl-a"], delay_spread=[1e-7, 1e-6], **given).points
    errors = [point.bit_errors for point in points]
    assert errors[:2] == errors[2:] and errors[0] != errors[1]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Normalized delay,power_db\n0,0\n9,0\n", "RMS spread is 4.5 and not 1"),
        ("Normalized delay,delay,power_db\n0,0,0\n9,1,0\n", "ignored.*'Normalized delay'"),
        ("delay,power_db,Doppler spectrum\n0,0,Classic\n1,0,Flat\n", "row 3 it has 'Flat'"),
        ("delay,power_db,Fading distribution\n0,0,LOS path\n", "'LOS path'.*k_db"),
    ],
)
def test_what_is_not_used_as_written_gets_a_warning(draw, content, message):
    with pytest.warns(UserWarning, match=message):
        draw(content)

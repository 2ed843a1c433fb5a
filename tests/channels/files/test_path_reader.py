import os
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from afdm_blocks import channels
from tests.channels.streams import through, tone

HEAD = "delay,doppler,gain_re,gain_im\n"
BODY = "3,-0.25,0.6,0.125\n0,0.5,-0.5,0\n"
PLAIN = HEAD + BODY
RAYS = "delay_ns,doppler_hz,power_db,phase_deg\n"
SEMICOLONS = RAYS.replace(",", ";")

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return tmp_path_factory.mktemp("channels") / "paths.csv"


@pytest.fixture(scope="module")
def read(file):
    def read(content, **settings):
        file.write_bytes(content.encode() if isinstance(content, str) else content)
        return channels.read_paths(file, **settings)

    return read


SAME = {
    **{code: PLAIN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "code page": ("Café\n" + PLAIN.replace("-", "–")).encode("cp1252"),
    "japanese title": ("伝搬路\n" + PLAIN).encode("shift_jis"),
    "windows": PLAIN.replace("\n", "\r\n") + "\x1a",
    "old mac": PLAIN.replace("\n", "\r"),
    "tabs": PLAIN.replace(",", "\t"),
    "aligned": PLAIN.replace(",", "   "),
    "decimal commas": "sep=;\n" + PLAIN.replace(",", ";").replace(".", ","),
    "quoted commas": HEAD + '"3" , "-0,25","0,6","0,125"\n0,"0,5","-0,5",0',
    "padding": PLAIN.replace(",", "\xa0, ").replace("\n", " ,,\n,,,\n\n"),
    "unicode minus": PLAIN.replace("-", "−"),
    "title": 'Delay, Doppler and 5" dish\nrun,12\n' + PLAIN,
    "comments": f'# {HEAD}{HEAD}#1,2,3,4\n"# a, b"\n% c\n3,-.25,.6,.125 # d, e\n0,.5,-.5,0\n// f',
    "numpy": "# " + PLAIN.replace(",", " "),
    "pandas": f",{HEAD}0,3,-0.25,0.6,0.125\n1,0,0.5,-0.5,0\n",
    "labels": f"Path,{HEAD}ray #1,3,-0.25,0.6,0.125\nray #2,0,0.5,-0.5,0\n",
    "order and case": "Gain Im,DOPPLER,Delays,gain-re\n0.125,-0.25,3,0.6\n0,+5E-1,0,-0.5",
    "units": "Delay (µs),Doppler [kHz],gain_re,gain_im\n0.78125,3.75,0.6,0.125\n0,-7.5,-0.5,0",
    "rounded time": "delay_s,doppler_hz,gain_re,gain_im\n7.812e-7,3750,0.6,0.125\n0,-7500,-0.5,0",
}


@pytest.mark.parametrize("form", SAME)
def test_every_form_gives_the_same_paths(read, form):
    paths = read(SAME[form])
    assert paths.gains.tolist() == [0.6 + 0.125j, -0.5]
    assert paths.delays.tolist() == [3, 0]
    assert paths.dopplers == pytest.approx([-0.25, 0.5], rel=1e-12)


def test_a_ray_tracers_columns(read):
    paths = read(RAYS + "0,600,0,90\n1250,-300,-20,180", n=100, spacing=30e3)
    assert paths.gains == pytest.approx([1j, -0.1])
    assert paths.delays == pytest.approx([0, 3.75])
    assert paths.dopplers == pytest.approx([-0.02, 0.01])


def test_a_positive_doppler_moves_a_tone_up(read):
    out = through(tone(5 / 64, 1), read(RAYS + "0,45000,0,0", n=64))
    assert np.argmax(np.abs(np.fft.fft(out.data[0, 8:]))) == 8


def test_a_file_as_a_model(read, file):
    read(PLAIN)
    model = channels.model(str(file), doppler_offset=15e3, delay_offset=1)
    paths = model.draw(np.random.default_rng(0))
    assert (model.random, model.reach, model.path_count) == (False, 4, 2)
    assert paths.dopplers.tolist() == [-1.25, -0.5]


def test_absolute_delays_and_powers_are_changed_only_on_request(read):
    export = RAYS + "2000781.25,0,-110,0\n2000000,0,-110,90\n"
    with pytest.raises(ValueError, match=r"row 2, column 1.*# afdm: normalize"):
        read(export)
    paths = read("# afdm: normalize,,,\n" + export)
    assert paths.delays.tolist() == [3, 0]
    assert paths.gains == pytest.approx(np.array([1, 1j]) / 2**0.5)
    with pytest.warns(UserWarning, match=r"-100\.0 dB.*# afdm: normalize"):
        assert read(RAYS + "0,0,-100,0").gains == pytest.approx([1e-5])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (HEAD + "40,0,1,0", "40 samples late"),
        (HEAD + "3e-7,0,1,0", "delay_s"),
        (HEAD + "0,100,1,0", "doppler_hz"),
        ("aoa_deg," + HEAD + "12,0,0,1,0", "ignored.*aoa_deg"),
    ],
)
def test_doubtful_files_get_a_warning(read, content, message):
    with pytest.warns(UserWarning, match=message):
        read(content)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        (HEAD, "no paths"),
        (BODY, "row 1 .*no row names the columns"),
        (BODY + PLAIN, "row 1 has numbers above the header"),
        (PLAIN + PLAIN, "row 4 is a second header"),
        (f"#{HEAD}#{RAYS}{BODY}", "rows 1 and 2"),
        (HEAD + "\n0,,1,0", r"row 3, column 2 \('doppler'\): the cell is empty"),
        (HEAD + "0,0,1", "row 2, column 4.*ends before"),
        (HEAD + "0,0,5,1,0", "row 2, column 5.*decimal commas"),
        (HEAD + '0,0,1,"0', "row 2.*quotation mark"),
        *(
            (f"{PLAIN}{cell},0,1,0", "row 4, column 1.*not a plain number")
            for cell in ("nan", "inf", "1_0", "10²", "5 ns", "1j", "#N/A", "#DIV/0!", "####")
        ),
        (HEAD + "0,0,1e999,0", "row 2, column 3.*too large"),
        (HEAD + "-1,0,1,0", "row 2, column 1.*outside"),
        (HEAD + "0,4170,1,0", "row 2, column 2.*doppler_hz"),
        (HEAD + "0,0,1e9,0", "row 2, column 3.*outside"),
        (HEAD + "0,0,0,0", "every gain is zero"),
        (RAYS + "0,0,4000,0", "row 2, column 3.*outside"),
        (RAYS + "0,0,0,9000", "row 2, column 4.*outside"),
        (RAYS + '"1,234",0,0,0', "row 2, column 1.*ambiguous"),
        (RAYS + '0,0.5,0.5,0\n"1,234",0,0,0', "row 3, column 1.*different marks"),
        (SEMICOLONS + "0;1.234;0;0", "row 2, column 2.*ambiguous"),
        (SEMICOLONS + "0;1.234;-0,5;0", "row 2.*different marks"),
        (SEMICOLONS + "1 234,5;0;0;0", "row 2, column 1.*thousands"),
        (PLAIN.replace("delay", "delay_km"), "row 1, column 1.*unit.*delay_ns"),
        (RAYS.replace("_db", "_dbm") + BODY, "row 1, column 3.*unit.*power_db"),
        (RAYS.replace("_deg", "") + BODY, "row 1, column 4.*unit.*phase_deg"),
        (PLAIN.replace("doppler", "dopler"), "row 1: there is no doppler column"),
        ("delay_ns," + HEAD + "0,0,0,1,0", "row 1, column 2.*column 1 already"),
        ("power_db," + HEAD + "0,0,0,1,0", "row 1, column 1.*two forms"),
        ("# afdm: normalize no\n" + PLAIN, "row 1: only 'normalize'"),
        (HEAD + BODY * 513, "more than 1024 paths"),
        (PLAIN + "0" * 5000, "row 4 is longer"),
        (PLAIN + " " * 10**6, "larger than"),
        (b"PK\x03\x04", "workbook"),
        (PLAIN + "\0", "not text"),
    ],
    ids=lambda value: ascii(value[-24:]),
)
def test_refusals_name_the_place(read, content, message):
    with pytest.raises(ValueError, match=rf"paths\.csv: .*{message}"):
        read(content)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe_is_refused_without_waiting(tmp_path):
    os.mkfifo(tmp_path / "pipe.csv")
    with pytest.raises(ValueError, match="pipe or a device"):
        channels.model(tmp_path / "pipe.csv")


@pytest.mark.timeout(30)
@pytest.mark.parametrize("filler", [" " * 900_000, "\r" * 300_000], ids=["spaces", "returns"])
def test_long_runs_of_nothing_are_read_quickly(read, filler):
    assert len(read(PLAIN + filler)) == 2


@settings(max_examples=60)
@given(
    rows=st.lists(st.tuples(*[st.integers(100, 120_000)] * 4), min_size=1, max_size=4),
    order=st.permutations(range(4)),
    marks=st.sampled_from([",.", ";,", ";.", "\t,", "\t.", " .", "|,"]),
    encoding=st.sampled_from(["utf-8", "utf-16", "utf-16-le", "cp1250"]),
)
def test_a_table_is_read_exactly_or_called_ambiguous(read, rows, order, marks, encoding):
    values = np.array(rows) / 1000
    table = np.vstack([HEAD.strip().split(","), values.astype(str)])[:, order]
    text = "\r\n".join(marks[0].join(row).replace(".", marks[1]) for row in table)
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            paths = read(text.encode(encoding))
    except ValueError as error:
        assert "ambiguous" in str(error)
    else:
        found = [paths.delays, paths.dopplers, paths.gains.real, paths.gains.imag]
        assert np.array_equal(np.transpose(found), values)


PIECES = [*',;\t"#\n\r\0 .-e', "1e308", "-1e308", "1e-320", "1,234", "# afdm: normalize\n", HEAD]


@settings(max_examples=300)
@given(
    start=st.sampled_from([PLAIN, RAYS + BODY, "# afdm: normalize\n" + RAYS + BODY, ""]),
    edits=st.lists(
        st.tuples(
            st.integers(0, 90),
            st.integers(0, 4),
            st.sampled_from(PIECES).map(str.encode) | st.binary(max_size=8),
        ),
        max_size=5,
    ),
)
def test_a_damaged_file_is_read_or_refused_in_one_line(read, start, edits):
    content = bytearray(start.encode())
    for place, length, piece in edits:
        content[place : place + length] = piece
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        try:
            channels.Fixed(read(bytes(content)))
        except ValueError as error:
            assert len(str(error).splitlines()) == 1

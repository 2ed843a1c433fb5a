"""The figure for print, and the table for pgfplots."""

import io
import re
from dataclasses import replace

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

from afdm_blocks import sweep
from afdm_blocks.sweep import plot
from afdm_blocks.sweep.intervals import Interval


@pytest.fixture(scope="module")
def results():
    settings = {"channel": "awgn", "subcarriers": 16, "equalizer": "zf", "waveform": "ofdm"}
    return sweep.run(**settings, qam=[4, 16], ebn0=[14, 0, 4], frames=64, bound=True, workers=1)


@pytest.fixture(autouse=True)
def closed():
    yield
    pyplot.close("all")


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def saved(ax):
    ax.figure.savefig(file := io.BytesIO(), format="pdf")
    return file.getvalue()


def has_only_truetype(pdf):
    return b"/FontFile2" in pdf and b"/Type3" not in pdf


def renamed(results, names):
    """With one copy of the first curve for each of these channels."""
    points = [
        replace(point, settings={**point.settings, "channel": name})
        for name in names
        for point in results.select(qam=4)
    ]
    settings = {**results.settings, "qam": [4], "channel": names}
    return replace(results, points=points, settings=settings)


def test_the_printed_figure_is_a_column_wide_with_truetype_fonts(results):
    labels = ["QPSK, $c_1 = 0$", r"_50 % $\nonsense$"]
    ax = results.plot(style="ieee", labels=labels, markers={"16-QAM": "x"})
    pdf = saved(ax)
    assert has_only_truetype(pdf)
    assert re.search(rb"/MediaBox \[ 0 0 252 ", pdf)
    assert matplotlib.rcParams["pdf.fonttype"] == 3
    assert legend(ax) == [*labels, "no errors: upper bound", "matched-filter bound"]
    assert [text.get_parse_math() for text in ax.get_legend().get_texts()[:2]] == [True, False]
    assert [line.get_marker() for line in ax.get_legend().get_lines()[:2]] == ["o", "x"]
    assert (ax.get_title(), ax.get_ylabel(), ax.containers) == ("", "BER", [])


def test_the_folders_pdf_has_truetype_fonts(results):
    assert has_only_truetype(*plot.pictures(results, ["pdf"]))


@pytest.mark.parametrize(("style", "asked"), [("ieee", True), (None, False)])
def test_predictions_and_error_bars_are_optional(results, style, asked):
    ax = results.plot(Figure().add_subplot(), style=style, predicted=asked, error_bars=asked)
    assert ("predicted" in legend(ax), bool(ax.containers)) == (asked, asked)
    assert any(line.get_linestyle() == ":" and len(line.get_xdata()) for line in ax.lines) == asked


@pytest.mark.slow
def test_many_curves_differ_in_grey_and_their_legend_fits(results):
    ax = renamed(results, [f"channel number {n}" for n in range(12)]).plot(style="ieee")
    lines = [line for line in ax.lines if line.get_label().startswith("channel")]
    looks = [(line.get_marker(), str(line._unscaled_dash_pattern)) for line in lines]
    assert len(set(looks)) == 12
    assert [len(set(each)) for each in zip(*looks[:7], strict=True)] == [7, 7]
    ax.figure.draw_without_rendering()
    box, page = ax.get_legend().get_window_extent(), ax.figure.bbox
    assert page.x0 <= box.x0 < box.x1 <= page.x1
    assert page.y0 <= box.y0 < box.y1 <= ax.xaxis.label.get_window_extent().y0
    assert ax.bbox.height > 2 * ax.figure.dpi


@pytest.mark.slow
@pytest.mark.parametrize("y", ["fer", "evm", "nmse", "papr"])
def test_every_metric_is_printed_on_a_users_axes_and_tabled(results, y, tmp_path):
    more = {"nmse": 0.1, "nmse_low": 0.05, "nmse_high": 0.2}
    points = [replace(p, **more, metrics={"papr": Interval(-1, -2, 0)}) for p in results.points]
    results = replace(results, points=points, metrics=["papr"])
    ax = results.plot(Figure().add_subplot(), y=y, style="ieee", error_bars=True)
    assert has_only_truetype(saved(ax))
    results.to_pgfplots(tmp_path / "table", y=y)
    value = np.genfromtxt(tmp_path / "table", names=True)["4_QAM"][0]
    assert value == pytest.approx(ax.lines[0].get_ydata()[0])
    assert value == pytest.approx(points[1].metrics[y].value)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"style": "nature"}, "style must be one of ieee"),
        ({"labels": "QPSK"}, r"one for each of the curves \['4-QAM', '16-QAM'\], got 1"),
        ({"markers": {"qpsk": "o"}}, "markers has 'qpsk', but the curves are"),
    ],
)
def test_a_wrong_look_is_refused(results, options, message):
    with pytest.raises(ValueError, match=message):
        results.plot(Figure().add_subplot(), **options)


def test_the_table_for_pgfplots(results, tmp_path):
    assert results.to_pgfplots(tmp_path / "table") == {"4-QAM": "4_QAM", "16-QAM": "16_QAM"}
    table = np.genfromtxt(tmp_path / "table", names=True)
    assert list(table["ebn0"]) == [0, 4, 14]
    fields = {"": "ber", "_low": "ci_low", "_high": "ci_high", "_predicted": "predicted_ber"}
    for qam in (4, 16):
        points = sorted(results.select(qam=qam), key=lambda point: point.ebn0)
        for end, field in {**fields, "_bound": "bound"}.items():
            expected = np.array([getattr(point, field) for point in points], float)
            np.testing.assert_allclose(table[f"{qam}_QAM{end}"], expected, rtol=1e-9)
    assert np.isnan(table["4_QAM"][-1])


@pytest.mark.parametrize("x", ["ebn0", "channel"])
def test_no_name_means_anything_to_tex(results, x, tmp_path):
    names = ["a b", "a%b", "a_b_low", "\\input{x}\n#$", "信道", "ebn0", "-1.5"]
    headings = renamed(results, names).to_pgfplots(tmp_path / "table", x)
    text = (tmp_path / "table").read_text()
    assert re.fullmatch(r"[A-Za-z0-9_.+\- \n]+", text)
    first, *rows = (line.split() for line in text.splitlines())
    assert {len(row) for row in rows} == {len(set(first))} == {1 + 5 * len(headings)}
    assert len(rows) == (3 if x == "ebn0" else len(names))

"""The figures that are sweeps of the streaming link, with errors counted."""

from dataclasses import replace

import numpy as np

from afdm_blocks import dsp, sweep
from paper.chirp import least_seconds
from paper.study import NOISE_VAR, PREFIX, N, Study, brief, panels

_BANDS = (16, 20)


def complexity(study: Study):
    bands = study.some((8, 12, 16, 20))
    results = study.sweep(
        "complexity", 100, band=bands, gains="fixed,rayleigh", equalizer="lc-bmmse,mmse"
    )
    counts = [dsp.multiplications(N, band).lc_bmmse for band in bands]
    with_d = [N * (band**2 + 3 * band) for band in bands]
    times = {domain: [_solve_time(study, d, domain) for d in bands] for domain in ("daft", "time")}

    figure, (left, right) = panels(
        f"Eb/N0 = 15 dB, {results.points[0].draws} draws, counted", "Cost of a frame"
    )
    results.plot(left)
    places = np.array(bands)
    right.bar(places - 0.6, counts, 1.2, color="0.6", label="the paper's formula")
    right.bar(places + 0.6, with_d, 1.2, color="0.85", label="with d in place of d̃")
    right.set(yscale="linear", xlabel="band", ylabel="complex multiplications", xticks=bands)
    right.ticklabel_format(axis="y", scilimits=(0, 0))
    clock = right.twinx()
    clock.plot(bands, times["daft"], "o-", color="C3", label="time, solved in the DAFT domain")
    clock.plot(bands, times["time"], "s-", color="C0", label="time, solved in the time domain")
    clock.set(ylabel="µs, forming the matrices included", ylim=(0, 1.3 * max(times["daft"])))
    handles = [*right.get_legend_handles_labels()[0], *clock.get_legend_handles_labels()[0]]
    clock.legend(handles=handles, fontsize="small", loc="upper left")
    return figure, {
        **_rates(results),
        "multiplications": counts,
        "with d in place of d~": with_d,
        "microseconds a frame": {domain: brief(each) for domain, each in times.items()},
    }


def waveforms(study: Study):
    results = study.sweep(
        "waveforms",
        64,
        ebn0=study.some((10, 15, 20)),
        waveform="afdm,ocdm,ofdm,otfs",
        band=_BANDS,
        gains="fixed",
    )
    draws = results.points[0].draws
    figure, axes = panels(*(f"d = {d}, fixed path powers, {draws} draws, counted" for d in _BANDS))
    for ax, band in zip(axes, _BANDS, strict=True):
        settings = {**results.settings, "band": [band]}
        replace(results, points=results.select(band=band), settings=settings).plot(ax)
    axes[0].sharey(axes[1])
    return figure, _rates(results)


def doppler(study: Study):
    shifts = study.some((0.05, 0.15, 0.3, 0.45))
    results = study.sweep(
        "doppler",
        64,
        max_doppler=[round(15e3 * each) for each in shifts],
        band=_BANDS,
        gains="fixed",
    )
    draws = results.points[0].draws
    figure, (ax,) = panels(f"Eb/N0 = 15 dB, fixed path powers, {draws} draws, counted")
    results.plot(ax, "max_doppler")
    top = ax.secondary_xaxis("top", (lambda hz: hz / 15e3, lambda shift: shift * 15e3))
    top.set_xlabel("max doppler (subcarrier spacings)")
    return figure, _rates(results)


def _rates(results: sweep.Results) -> dict:
    """Each point's BER and interval."""
    rates = {"draws": results.points[0].draws}
    for point in results.points:
        place = ", ".join(f"{name} {point.value(name)}" for name in results.axes)
        rates[place] = brief([point.ber, point.ci_low, point.ci_high])
    return rates


def _solve_time(study: Study, band: int, domain: str) -> float:
    """Microseconds a frame in batches of 256, averaged over some draws."""
    frames, times = 256, []
    y = np.random.default_rng(0).normal(size=(frames, 2 * N)).astype(np.float32).view(np.complex64)
    for paths in study.draws(8):
        chirped, widths = dsp.Tuner(band=band).tune(paths, NOISE_VAR, N, PREFIX)
        case = (y, chirped, paths.at_frames(np.arange(frames), N, PREFIX), NOISE_VAR, widths)
        times.append(least_seconds(lambda case=case: dsp.lc_bmmse(*case, domain=domain), 3))
    return 1e6 * np.mean(times) / frames

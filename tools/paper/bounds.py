"""Lemma 1: LC-BMMSE between the full MMSE and the bound on its SINR."""

import numpy as np

from afdm_blocks import dsp
from paper.study import QAM, Study, brief, panels, waveform

_WIDTHS = (1, 3, 8)


def lemma(study: Study):
    ebn0, draws, chirped = study.some(range(0, 21, 4)), study.draws(20), waveform(2)
    noise = [QAM.noise_var(each) for each in ebn0]

    def sinr(how, *widths):
        return np.array([[how(chirped, paths, v, *widths) for paths in draws] for v in noise])

    def ber(values):
        return QAM.ber(np.maximum(values, 0)).mean(axis=(1, 2))

    figure, (ax,) = panels(f"$c_1$ = 2/2N and equal widths, mean of {len(draws)} draws")
    full = ber(sinr(dsp.stream_sinr))
    ax.plot(ebn0, full, "k-", label="full MMSE")
    measured = {"draws": len(draws), "Eb/N0": ebn0, "full MMSE": brief(full)}
    for number, width in enumerate(study.some(_WIDTHS)):
        exact, bound = (sinr(how, [width] * 3) for how in (dsp.stream_sinr, dsp.lemma1_sinr))
        lost = np.mean([dsp.pruned_power(chirped, paths, [width] * 3) for paths in draws])
        label = f"w = {width}, $σ_Δ^2$ = {lost:.2g}"
        ax.plot(ebn0, ber(exact), "o-", color=f"C{number}", markersize=4, label=label)
        ax.plot(ebn0, ber(bound), "--", color=f"C{number}")
        measured[f"w = {width}"] = {
            "pruned power": brief(lost),
            "BER": brief(ber(exact)),
            "BER from the bound": brief(ber(bound)),
            "share of streams below the bound": brief((exact < bound * (1 - 1e-9)).mean()),
            "most that the bound exceeds the SINR, as a ratio": brief((bound / exact).max()),
        }
    ax.plot([], [], "--", color="gray", label="from Lemma 1")
    ax.set(xlabel="Eb/N0 (dB)", ylabel="predicted BER", ylim=(1e-6, 0.3))
    ax.legend()
    return figure, measured

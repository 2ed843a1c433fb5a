"""HS-JCPS: its descent, and the BER that it reaches at each c1."""

from collections import Counter

import numpy as np

from afdm_blocks import dsp
from paper.study import BAND, NOISE_VAR, QAM, Study, brief, ebn0_at, panels, waveform

_CANDIDATES = (1, 2, 3)
_ROUNDS = 15


def _all_fit(spread: int) -> bool:
    return max(_CANDIDATES) * spread <= BAND


def convergence(study: Study):
    draws = study.draws(200, _all_fit)
    found = [dsp.hs_jcps(waveform(), paths, NOISE_VAR, candidates=_CANDIDATES) for paths in draws]
    rounds = np.array([[_padded(each.rounds[k]) for k in _CANDIDATES] for each in found])
    final = rounds[..., -1]
    checked = range(1 if study.quick else 20)
    optimum = [
        dsp.exhaustive_search(waveform(), draws[i], NOISE_VAR, candidates=_CANDIDATES)
        for i in checked
    ]

    figure, axes = panels("The first draw", f"Mean of {len(draws)} draws")
    for ax, trails in zip(axes, (rounds[0], rounds.mean(axis=0)), strict=True):
        for k, trail in zip(_CANDIDATES, trails, strict=True):
            ax.plot(trail, "o-", markersize=3, label=f"$c_1$ = {k}/2N")
        ax.set(xlabel="round of the best descent", ylabel="predicted BER")
        ax.legend()
    lengths = [len(trail) - 1 for each in found for trail in each.rounds.values()]
    return figure, {
        "draws": len(draws),
        "mean BER at the start, k = 1, 2, 3": brief(rounds[..., 0].mean(axis=0)),
        "mean BER at the end": brief(final.mean(axis=0)),
        "dB of mean BER gained on k = 1": brief(10 * np.log10(final[:, 0].mean() / final.mean(0))),
        "draws with the best k = 1, 2, 3": np.bincount(final.argmin(axis=1), minlength=3).tolist(),
        "rounds, median and most": [float(np.median(lengths)), max(lengths)],
        "BER over the exhaustive optimum": brief(
            sorted(found[i].ber / optimum[i].ber for i in checked)
        ),
        "costs, mean of the search and exhaustive": [
            brief(np.mean([each.evaluations for each in group])) for group in (found, optimum)
        ],
    }


def against_c1(study: Study):
    bands, indices = study.some((16, 18, 20)), np.arange(1, 11)
    draws = study.draws(150)
    rates = np.array([[_by_c1(paths, band, indices) for band in bands] for paths in draws])
    spreads = np.array([np.ptp(paths.delays) for paths in draws])
    # The paper's optima, k = 3 and 4 at these bands, suit a delay spread of 4.
    spread = min(spreads, key=lambda each: abs(each - 4))
    like = spreads == spread

    figure, axes = panels(
        f"Mean of the {like.sum()} draws with delay spread {spread:g}",
        f"Mean of all {len(draws)} draws",
    )
    measured = {"draws": len(draws), f"of delay spread {spread:g}": int(like.sum())}
    for column, band in enumerate(bands):
        of_band, color = rates[:, column], f"C{column}"
        for ax, chosen in zip(axes, (like, slice(None)), strict=True):
            mean, fits = of_band[chosen].mean(axis=0), indices * spreads[chosen].max() <= band
            ax.plot(indices, mean, "o-", color=color, markerfacecolor="white")
            label = f"d = {band} (d̃ = {2 * band + 1})"
            ax.plot(indices[fits], mean[fits], "o-", color=color, label=label)
        best = Counter(indices[of_band.argmin(axis=1)].tolist())
        measured[f"d = {band}"] = {
            "mean BER at that spread, by k": brief(of_band[like].mean(axis=0)),
            "mean BER of all, by k": brief(of_band.mean(axis=0)),
            "mean BER at each draw's best k": brief(of_band.min(axis=1).mean()),
            "draws by best k": dict(sorted(best.items())),
        }
    for ax in axes:
        ax.plot([], [], "o", color="gray", markerfacecolor="white", label="paths leave the band")
        ax.set(xlabel="k, for $c_1$ = k/2N", ylabel="predicted BER", xticks=indices)
        ax.legend()
    return figure, measured


def against_ebn0(study: Study):
    ebn0, draws = study.some(range(6, 21, 2)), study.draws(60, _all_fit)
    names = [f"$c_1$ = {k}/2N, best widths" for k in _CANDIDATES]
    names += ["HS-JCPS", "$c_1$ = 1/2N, even widths", "full MMSE with FCDA"]
    mean = np.mean([[_receivers(paths, QAM.noise_var(e)) for e in ebn0] for paths in draws], 0).T

    figure, (ax,) = panels(f"d = {BAND}, tuned at each point, mean of {len(draws)} draws")
    for name, curve, style in zip(names, mean, ("-", "-", "-", "ko-", "--", ":"), strict=True):
        ax.plot(ebn0, curve, style, markersize=4, label=name)
    ax.set(xlabel="Eb/N0 (dB)", ylabel="predicted BER", ylim=(1e-6, 0.1))
    ax.legend(fontsize="small")
    return figure, {
        "draws": len(draws),
        "Eb/N0 at BER 1e-3": {n: ebn0_at(1e-3, ebn0, c) for n, c in zip(names, mean, strict=True)},
    }


def _padded(trail: tuple[float, ...]) -> list[float]:
    return [*trail, *[trail[-1]] * (_ROUNDS + 1 - len(trail))]


def _by_c1(paths: dsp.Paths, band: int, indices: np.ndarray) -> list[float]:
    """With the best widths while the paths fit, and then with what is left in the band."""
    fitting = dsp.hs_jcps(waveform(), paths, NOISE_VAR, band).by_c1
    return [
        fitting[k].ber
        if k in fitting
        else dsp.predicted_ber(waveform(k), paths, NOISE_VAR, dsp.WholeBand(band))
        for k in indices
    ]


def _receivers(paths: dsp.Paths, noise_var: float) -> list[float]:
    found = dsp.hs_jcps(waveform(), paths, noise_var)
    rates = [found.by_c1[k].ber for k in _CANDIDATES] + [found.ber]
    for tuner in (dsp.Tuner(method="fixed"), dsp.Tuner(equalizer="mmse")):
        chirped, widths = tuner.tune(paths, noise_var, waveform().n, waveform().prefix)
        rates.append(dsp.predicted_ber(chirped, paths, noise_var, widths))
    return rates

"""FCDA: whether its metric finds the best c1 for the full MMSE, and how fast."""

import time

import numpy as np

from afdm_blocks import dsp
from paper.study import NOISE_VAR, QAM, N, Study, brief, panels, waveform


def metric(study: Study):
    n = 32 if study.quick else N
    draws = study.draws(60)
    rates = np.array([_every_ber(paths, n) for paths in draws])
    metrics = np.array([dsp.fcda_metric(waveform(1, n), paths, NOISE_VAR) for paths in draws])
    least = rates.min(axis=1)
    loss = rates[np.arange(len(draws)), metrics.argmin(axis=1)] / least

    figure, (left, right) = panels("Full MMSE on the first draw", "FCDA's metric on that draw")
    indices = np.arange(1, n + 1)
    for ax, values, name in ((left, rates[0], "predicted BER"), (right, metrics[0], "$P_e$")):
        ax.plot(indices, values, linewidth=0.9)
        best = values.argmin()
        ax.plot(best + 1, values[best], "o", color="C3", label=f"least, at k = {best + 1}")
        ax.set(xlabel="k, for $c_1$ = k/2N", ylabel=name)
        ax.legend()
    return figure, {
        "draws": len(draws),
        "draws where FCDA's BER is within 0.1 % of the least": int((loss < 1.001).sum()),
        "worst BER over the least": float(f"{loss.max():.4f}"),
        "mean BER at the best c1": brief(least.mean()),
        "mean BER at k = 1": brief(rates[:, 0].mean()),
        "mean BER over all c1": brief(rates.mean()),
    }


def search_time(study: Study):
    sizes, paths = ([16, 32] if study.quick else [32, 64, 128, 256]), study.draws(1)[0]
    ways = {
        "BER of every $c_1$, dense": lambda n: [_dense_ber(paths, k + 1, n) for k in range(n)],
        "BER of every $c_1$, banded": lambda n: _every_ber(paths, n),
        "FCDA": lambda n: dsp.fcda(waveform(1, n), paths, NOISE_VAR),
    }
    figure, (ax,) = panels("Time to choose $c_1$ among N, on one core")
    times = []
    for name, way in ways.items():
        times.append([least_seconds(lambda way=way, n=n: way(n), 3) for n in sizes])
        ax.plot(sizes, times[-1], "o-", label=name)
    ax.set(xscale="log", xlabel="N", ylabel="seconds")
    ax.set_xticks(sizes, map(str, sizes))
    ax.set_xticks([], minor=True)
    ax.legend()
    return figure, {"N": sizes, **dict(zip(("dense", "banded", "fcda"), brief(times), strict=True))}


def least_seconds(work, repeats: int) -> float:
    """CPU time, which other programs disturb less. The least leaves out loading kernels."""
    times = []
    for _ in range(repeats):
        began = time.process_time()
        work()
        times.append(time.process_time() - began)
    return min(times)


def _every_ber(paths: dsp.Paths, n: int) -> list[float]:
    return [dsp.predicted_ber(waveform(k, n), paths, NOISE_VAR) for k in range(1, n + 1)]


def _dense_ber(paths: dsp.Paths, c1_index: int, n: int) -> float:
    h = dsp.effective_channel(waveform(c1_index, n), paths)
    inverse = np.linalg.inv(h.conj().T @ h + NOISE_VAR * np.eye(n))
    return QAM.ber(1 / (NOISE_VAR * inverse.diagonal().real) - 1).mean()

"""The structure of the matrices: the pruned channel, its Gram matrix and that one's factor."""

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from afdm_blocks import dsp
from paper.study import NOISE_VAR, Study, waveform

_ZERO = 1e-9


def matrices(study: Study):
    three = dsp.Paths([0.80, 0.47j, -0.38], [1, 2, 3], [0.2, -0.25, 0.1])
    two = dsp.Paths([0.8, 0.6j], [0, 1], [0.2, 2.75])
    shown = {
        "H, delays 1, 2, 3\nN = 32, $c_1$ = 3/2N": dsp.effective_channel(waveform(3, 32), three),
        "pruned H\nw = 1, 1, 1": dsp.effective_channel(waveform(3, 32), three, [1, 1, 1]),
    }
    widths = [1, 1, 1]
    gram = _gram(waveform(1, 64), three, widths)
    order = np.c_[:32, 63:31:-1].ravel()  # 0, N − 1, 1, N − 2, …: Cuthill–McKee's for a ring.
    banded = gram[np.ix_(order, order)]
    factor = np.linalg.cholesky(banded)
    shown |= {"pruned Ψ\nN = 64, d = 4": gram, "Γ: Ψ reordered": banded, "R: its factor": factor}

    splits = ([0, 2], [1, 1], [2, 0])
    entries = []
    for split in splits:
        kept = dsp.effective_channel(waveform(1, 32), two, split)
        shown[f"pruned H, delays 0, 1\nw = {split[0]}, {split[1]}"] = kept
    for split in splits:
        small = shown[f"pruned Ψ\nw = {split[0]}, {split[1]}"] = _gram(waveform(1, 32), two, split)
        entries.append(int((np.abs(small) > _ZERO).sum(axis=1).max()))

    figure = Figure(figsize=(10.2, 4.4), layout="constrained")
    axes = figure.subplots(2, 6).ravel()
    for ax, (title, matrix) in zip(np.delete(axes, 5), shown.items(), strict=True):
        image = ax.imshow(np.ma.masked_less(np.abs(matrix), _ZERO), norm=LogNorm(1e-3, 1))
        ax.set(xticks=[], yticks=[])
        ax.set_title(title, fontsize="small")
    axes[5].axis("off")
    figure.colorbar(image, cax=axes[5].inset_axes((0.2, 0, 0.1, 1)), label="magnitude")
    return figure, {
        "band": dsp.band_needed(waveform(1, 64), three, widths),
        "half-bandwidth after reordering": _half_width(banded),
        "half-bandwidth of the factor": _half_width(factor),
        "band of each split": [dsp.band_needed(waveform(1, 32), two, each) for each in splits],
        "entries a row of Psi for each split": entries,
    }


def _gram(chirped: dsp.Waveform, paths: dsp.Paths, widths) -> np.ndarray:
    kept = dsp.effective_channel(chirped, paths, widths)
    regularizer = NOISE_VAR + dsp.pruned_power(chirped, paths, widths)
    return kept.conj().T @ kept + regularizer * np.eye(chirped.n)


def _half_width(matrix: np.ndarray) -> int:
    rows, columns = np.nonzero(np.abs(matrix) > _ZERO)
    return int(np.abs(rows - columns).max())

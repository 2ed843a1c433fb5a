"""The matched-filter bound for the points of a sweep."""

from collections.abc import Sequence

import numpy as np

from afdm_blocks.channels.bound import frame_energies, matched_filter_bound
from afdm_blocks.channels.deep_fades import DeepFades
from afdm_blocks.dsp.qam import Qam
from afdm_blocks.sweep.case import Case


def bounds(curve: Sequence[Case]) -> list[float | None]:
    """For cases that differ only in their noise. None where it is not known."""
    link = curve[0].link(frames=1)
    model, points, fading = link.fading.channel, link._parts.constellation, link.fading
    noise_vars = np.array([link._noise.variance(case.settings.ebn0) for case in curve])
    found = None
    if not model.random:
        energies = frame_energies(fading.draw(0), fading.n, fading.prefix)
        found = points.ber(energies / noise_vars[:, None]).mean(axis=1)
    elif isinstance(points, Qam) or points.least_distance == 2:
        model = model.model if isinstance(model, DeepFades) else model
        found = matched_filter_bound(model, fading.n, len(points.points), noise_vars)
    return [None] * len(curve) if found is None else found.tolist()

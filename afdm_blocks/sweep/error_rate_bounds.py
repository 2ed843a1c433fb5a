"""The bounds for the points of a sweep: on the BER, or with a code on the frame error rate."""

from collections.abc import Sequence

import numpy as np

from afdm_blocks.channels.fading_bounds import frame_energies, mean_matched_filter_bound, outage
from afdm_blocks.channels.importance_sampling import DeepFades
from afdm_blocks.dsp.mapping.capacity import least_snr
from afdm_blocks.dsp.mapping.qam import Qam
from afdm_blocks.sweep.point_plan import Case


def bounds(curve: Sequence[Case]) -> list[float | None]:
    """The matched-filter or outage bound at each point of a curve, or None where it is unknown."""
    link = curve[0].link(frames=1)
    model, points, fading = link.fading.channel, link.parts.constellation, link.fading
    noise_vars = np.array([link.csi.noise.variance(case.settings.ebn0) for case in curve])
    found, model = None, model.model if isinstance(model, DeepFades) else model
    if curve[0].coded:
        if model.random and (rate := link.csi.noise.rate) < 1:
            found = outage(model, fading.n, least_snr(points, rate) * noise_vars)
    elif not model.random:
        energies = frame_energies(fading.draw(0), fading.n, fading.prefix)
        found = points.ber(energies / noise_vars[:, None]).mean(axis=1)
    elif isinstance(points, Qam) or points.least_distance == 2:
        found = mean_matched_filter_bound(model, fading.n, len(points.points), noise_vars)
    return [None] * len(curve) if found is None else found.tolist()

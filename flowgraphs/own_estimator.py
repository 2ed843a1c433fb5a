"""A channel estimator of your own, swept beside the built-in ones for AFDM and OTFS."""

import numpy as np

from afdm_blocks import channels, dsp, sweep


def lmmse(y, pilots):
    """Paths on a grid of half a subcarrier spacing, all with the same prior variance."""
    delays, dopplers = pilots.grid(doppler_step=0.5)
    atoms = pilots.response(delays, dopplers)  # (paths, n)
    near = (np.abs(atoms) ** 2).max(axis=0) > 0.5 * pilots.energy  # Where the pilot lands
    atoms = atoms[:, near]
    covariance = atoms.T @ atoms.conj() + len(delays) * pilots.noise_var * np.eye(near.sum())
    gains = atoms.conj() @ np.linalg.solve(covariance, y[:, near].T)
    return dsp.Paths(gains.T, delays, dopplers)


results = sweep.run(
    estimator=["threshold", "omp", lmmse],
    waveform=["afdm", "otfs"],
    channel=channels.Profile(delays=[0, 1, 2], powers_db=[0, 0, 0], unit="samples"),
    normalized_doppler=2,
    subcarriers=128,
    equalizer="mmse",
    esn0=15,
    pilot_snr=30,
    hold=1,
    frames=1024,
    workers=2,
    metrics=["nmse"],
)
print(results)

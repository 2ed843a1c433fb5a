"""A detector of your own, in a curve beside the built-in ones. It writes own-detector/ber.png."""

import numpy as np

from afdm_blocks import sweep


def lmmse(y, state):
    """The textbook's. It counts the same errors as `mmse`."""
    h = state.matrices()
    matched = h.conj().mT
    gram = matched @ h + state.noise_var * np.eye(y.shape[1])
    return np.linalg.solve(gram, matched @ y[..., None])[..., 0]


def cancelling(y, state, passes=2):
    """Decide softly, take the other symbols away, and match to each one."""
    h, x = state.matrices(), lmmse(y, state)
    energy = (np.abs(h) ** 2).sum(axis=1)
    for _ in range(passes):
        soft, _ = state.constellation.posterior(x, 0.3 + state.noise_var / energy)
        left = y - (h @ soft[..., None])[..., 0]
        x = soft + (left[:, None] @ h.conj())[:, 0] / energy
    return x


results = sweep.run(
    equalizer=["mmse", "ep", lmmse, cancelling],
    ebn0="0:4:12",
    subcarriers=32,
    hold=16,
    max_frames=1024,
    out="own-detector",
)
for point in results.points:
    print(f"{point.settings['equalizer']:10} {point.ebn0:4g} dB {point.bit_errors:6} errors")

"""The 5G NR code written plainly, with a float sum-product decoder.

It shares only the two tables with the package. `tools/ldpc_accuracy.py` uses it too.
"""

from importlib import resources

import numpy as np
from scipy import sparse

ODD = (2, 3, 5, 7, 9, 11, 13, 15)
SETS = {a * 2**j: index for index, a in enumerate(ODD) for j in range(8) if a * 2**j <= 384}


class Reference:
    """`checks` is the whole lifted matrix, fillers included, and `sent` the columns that go out."""

    def __init__(self, k, n, bits_per_symbol=1):
        self.k = k
        self.base = 2 if k <= 292 or (k <= 3824 and k / n <= 0.67) or k / n <= 0.25 else 1
        filled = 22 if self.base == 1 else 10 if k > 640 else 9 if k > 560 else 8 if k > 192 else 6
        self.z = z = min(z for z in SETS if filled * z >= k)
        self.systematic = (22 if self.base == 1 else 10) * z
        table = resources.files("afdm_blocks.dsp.codes.ldpc") / f"bg{self.base}.csv"
        rows, columns = [], []
        for line in table.read_text().splitlines()[1:]:
            row, column, *shifts = map(int, line.split(","))
            rows.append(row * z + np.arange(z))
            columns.append(column * z + (np.arange(z) + shifts[SETS[z]]) % z)
        places = np.concatenate(rows), np.concatenate(columns)
        self.checks = sparse.csr_array((np.ones(len(places[0]), int), places))
        self.fillers = np.arange(k, self.systematic)
        ring = np.setdiff1d(np.arange(2 * z, self.checks.shape[1]), self.fillers)
        place = np.arange(n)
        j, i = place // bits_per_symbol, place % bits_per_symbol
        self.sent = ring[(i * (n // bits_per_symbol) + j) % len(ring)]

    def encode(self, bits):
        """Solve the first 4Z checks by Gauss's method, then read each later bit off its check."""
        core, first = 4 * self.z, self.systematic
        word = np.zeros((self.checks.shape[1], len(bits)), int)
        word[: self.k] = bits.T
        square = self.checks[:core, first : first + core].astype(bool).toarray()
        system = np.hstack([square, self.checks[:core] @ word % 2 == 1])
        for i in range(core):
            pivot = i + system[i:, i].argmax()
            system[[i, pivot]] = system[[pivot, i]]
            system[i + 1 + np.flatnonzero(system[i + 1 :, i])] ^= system[i]
        for i in reversed(range(core)):
            system[np.flatnonzero(system[:i, i]), core:] ^= system[i, core:]
        word[first : first + core] = system[:, core:]
        word[first + core :] = self.checks[core:] @ word % 2
        assert not np.any(self.checks @ word % 2)
        return word[self.sent].T.astype(np.uint8)

    def decode(self, llrs, iterations=50):
        """Bits and extrinsic LLRs, by flooding. A word stops when it meets its checks."""
        # Checks whose own parity bit was not sent have nothing to say.
        ties = self.checks[: max(4 * self.z, self.sent.max() + 1 - self.systematic)]
        check, bit = ties.nonzero()
        to_checks, to_bits = _adder(check, ties.shape[0]), _adder(bit, ties.shape[1])
        inputs = _adder(self.sent, ties.shape[1]) @ llrs.T.astype(float)
        inputs[self.fillers] = 1e3
        beliefs, going = inputs.copy(), np.arange(len(llrs))
        messages = np.zeros((len(bit), len(llrs)))
        for _ in range(iterations):
            told = beliefs[:, going][bit] - messages
            doubt, negative = _phi(np.abs(told)), told < 0
            flipped = ((to_checks @ negative) % 2 == 1)[check] ^ negative
            messages = np.where(flipped, -1, 1) * _phi((to_checks @ doubt)[check] - doubt)
            beliefs[:, going] = inputs[:, going] + to_bits @ messages
            failing = np.any(ties @ (beliefs[:, going] < 0) % 2, axis=0)
            going, messages = going[failing], messages[:, failing]
            if not len(going):
                break
        return (beliefs[: self.k].T < 0).astype(np.uint8), beliefs[self.sent].T - llrs


def _adder(targets, size):
    """The matrix that adds row i of its operand to row targets[i]."""
    count = len(targets)
    return sparse.csr_array((np.ones(count, int), (targets, np.arange(count))), (size, count))


def _phi(x):
    return -np.log(np.tanh(np.clip(x, 1e-15, 40) / 2))

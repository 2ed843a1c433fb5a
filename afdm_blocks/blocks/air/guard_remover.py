"""Equalized frames to their data symbols."""

import numpy as np

from afdm_blocks.blocks.air.burst_grouping import stamped_header
from afdm_blocks.checks import rows
from afdm_blocks.kinds import SYMBOLS
from afdm_blocks.runtime import Block, Frames


class GuardRemover(Block):
    """Drops the places of the pilot and its guard, from the symbols and from their `variances`.

    >>> from afdm_blocks import air
    >>> from afdm_blocks.testing import run_block
    >>> header = air.Header(layout=air.Layout()).to_dict()
    >>> run_block(GuardRemover(), [[1] * 256], tags={"header": header}).data.shape
    (1, 209)
    """

    inputs = outputs = {"symbols": SYMBOLS}
    stateless = True

    def process(self, frames: Frames) -> Frames:
        layout, columns = stamped_header(frames).layout, dict(frames.columns)
        if "variances" in columns:
            columns["variances"] = np.ascontiguousarray(columns["variances"][:, layout.data])
        data = np.ascontiguousarray(rows("symbols", frames.data, layout.n)[:, layout.data])
        return Frames(frames.index, data, frames.tags, columns)

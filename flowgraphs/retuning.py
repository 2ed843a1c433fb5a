"""A link that retunes as its channel changes, and a block that shows each switch arrive."""

from afdm_blocks.kinds import SYMBOLS
from afdm_blocks.link import Link
from afdm_blocks.runtime import Block


class TuningLog(Block):
    """Prints the stamps of the first frame of each draw, as the receiver sees them."""

    inputs = {"symbols": SYMBOLS}
    draw = None

    def process(self, frames):
        tags = frames.tags
        if tags["draw"] != self.draw:
            self.draw = tags["draw"]
            delays, k = [int(delay) for delay in tags["delays"]], round(2 * tags["n"] * tags["c1"])
            print(f"frame {frames.index:5}: delays {delays}, c1 index {k}, widths {tags['widths']}")


link = Link(hold=2000, frames=12_000, gains="fixed")
link.graph.connect(link.equalizer, TuningLog())
result = link.run()
print(f"BER {result.ber:.3e} over {result.draws} draws, predicted {result.predicted_ber:.3e}")

"""A link whose receiver has perfect channel state information (CSI)."""

from afdm_blocks import blocks
from afdm_blocks.link.chains import Chain
from afdm_blocks.link.emulated.settings import Settings


def decoding(chain: Chain, s: Settings, length: int, cautious: bool) -> Chain:
    """A `chain` that ends in an equalizer, and on to the information bits if there is a code.

    Args:
        length: Coded bits a frame.
        cautious: Whether something acts on the frames that the equalizer is not told of.
    """
    if s.code is None:
        return chain
    if s.turbo:
        before = {name: block for name, block in chain.items() if name != "equalizer"}
        turbo = blocks.TurboReceiver(s.code, length, s.turbo, chain["equalizer"], cautious=cautious)
        return before | {"turbo": turbo}
    demapper = blocks.Demapper(soft=True, cautious=cautious)
    return chain | {"demapper": demapper, "decoder": blocks.Decoder(s.code, length)}

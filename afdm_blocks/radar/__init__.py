"""Range and speed from a known signal and its echo. See docs/guides/sensing.md."""

from afdm_blocks.radar.radar import Radar
from afdm_blocks.radar.results import Sensed
from afdm_blocks.radar.settings import RadarSettings

__all__ = ["Radar", "RadarSettings", "Sensed"]

"""The mathematics: arrays in, arrays out. Complex128 gives double precision, complex64 speed."""

from afdm_blocks.dsp.analysis import (
    effective_channel,
    filter_sinr,
    lemma1_sinr,
    matched_filter_bound,
    multiplications,
    predicted_ber,
    pruned_power,
    stream_sinr,
)
from afdm_blocks.dsp.codes.ldpc import Decoded, Ldpc
from afdm_blocks.dsp.convolution import convolve
from afdm_blocks.dsp.equalizers.base import AnyEqualizer, ChannelState, Estimate
from afdm_blocks.dsp.equalizers.call import EQUALIZERS, equalize
from afdm_blocks.dsp.equalizers.linear import lc_bmmse, mmse
from afdm_blocks.dsp.equalizers.pruning import WholeBand, band_needed
from afdm_blocks.dsp.estimators.pilots import Pilots, Spread
from afdm_blocks.dsp.mapping.constellation import Constellation
from afdm_blocks.dsp.mapping.qam import Qam
from afdm_blocks.dsp.propagation.paths import Paths
from afdm_blocks.dsp.sensing.grid import RadarGrid, Target
from afdm_blocks.dsp.sensing.interval import Interval
from afdm_blocks.dsp.tuning.base import AnyController, Tuning, TuningRequest
from afdm_blocks.dsp.tuning.fcda_search import fcda, fcda_metric
from afdm_blocks.dsp.tuning.jcps_search import Search, exhaustive_search, fitting_c1, hs_jcps
from afdm_blocks.dsp.tuning.tuner import Tuner
from afdm_blocks.dsp.waveform import AnyWaveform, Otfs, Waveform
from afdm_blocks.old_paths import as_attributes

__all__ = [
    "EQUALIZERS",
    "AnyController",
    "AnyEqualizer",
    "AnyWaveform",
    "ChannelState",
    "Constellation",
    "Decoded",
    "Estimate",
    "Interval",
    "Ldpc",
    "Otfs",
    "Paths",
    "Pilots",
    "Qam",
    "RadarGrid",
    "Search",
    "Spread",
    "Target",
    "Tuner",
    "Tuning",
    "TuningRequest",
    "Waveform",
    "WholeBand",
    "band_needed",
    "convolve",
    "effective_channel",
    "equalize",
    "exhaustive_search",
    "fcda",
    "fcda_metric",
    "filter_sinr",
    "fitting_c1",
    "hs_jcps",
    "lc_bmmse",
    "lemma1_sinr",
    "matched_filter_bound",
    "mmse",
    "multiplications",
    "predicted_ber",
    "pruned_power",
    "stream_sinr",
]

# Set so that type checkers do not see it, and still know a misspelt name for one.
globals()["__getattr__"] = as_attributes(__name__)

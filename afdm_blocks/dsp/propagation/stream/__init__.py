"""A channel on an endless stream of samples, where `dsp.propagation` otherwise works on frames.

Everything here is a function of the sample number, so cutting the stream never changes a result.
"""

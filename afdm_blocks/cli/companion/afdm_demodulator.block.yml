id: afdm_demodulator
label: AFDM Demodulator
category: '[AFDM]'
flags: [python]
parameters:
- {id: subcarriers, label: Subcarriers, dtype: int, default: 256}
- {id: prefix, label: Prefix, dtype: int, default: 16}
- {id: c1, label: c1, dtype: real, default: 3 / 512}
- {id: c2, label: c2, dtype: real, default: 1 / 512}
inputs:
- {dtype: complex}
outputs:
- {dtype: complex}
asserts: ['${ 8 <= subcarriers <= 4096 }', '${ 0 <= prefix <= subcarriers }']
templates:
  imports: import sys; sys.path.append("@FOLDER@"); import afdm_gnuradio
  make: afdm_gnuradio.demodulator(${subcarriers}, ${prefix}, ${c1}, ${c2})
documentation: |-
  Turns each frame of prefix + N samples into N symbols: it drops the prefix and takes the unitary DAFT. It neither synchronizes nor equalizes, so the stream must begin with a frame. Zeros fill an incomplete last frame.

  Subcarriers: N, from 8 to 4096.
  Prefix: in samples, from 0 to N.
  c1, c2: the chirp rates in time and over the subcarriers. c1 is usually k/(2N) for a whole k. Both 0 is OFDM, and both 1/(2N) is OCDM.
file_format: 1

id: afdm_channel
label: AFDM Channel
category: '[AFDM]'
flags: [python]
parameters:
- {id: rate, label: Sample rate, dtype: real, default: samp_rate}
- {id: channel, label: Channel, dtype: file_open, default: eva}
- {id: max_doppler, label: Largest Doppler (Hz), dtype: raw, default: 70}
- {id: snr, label: SNR (dB), dtype: raw, default: None}
- {id: delay_spread, label: RMS delay spread (s), dtype: raw, default: None, hide: "${ 'none' if delay_spread else 'part' }"}
- {id: doppler_offset, label: Doppler shift (Hz), dtype: real, default: 0, hide: "${ 'none' if doppler_offset else 'part' }"}
- {id: doppler_rate, label: Doppler rate (Hz/s), dtype: real, default: 0, hide: "${ 'none' if doppler_rate else 'part' }"}
- {id: seed, label: Seed, dtype: int, default: 0, hide: part}
- {id: more, label: More flags, dtype: string, hide: "${ 'none' if more else 'part' }"}
- {id: verbose, label: Log progress, dtype: bool, default: 'False', options: ['False', 'True'], hide: part}
inputs:
- {dtype: complex}
outputs:
- {dtype: complex}
templates:
  imports: import sys; sys.path.append("@FOLDER@"); import afdm_gnuradio
  make: >-
    afdm_gnuradio.channel(rate=${rate}, channel=${channel}, max_doppler=${max_doppler or None},
    snr=${snr or None}, delay_spread=${delay_spread or None}, doppler_offset=${doppler_offset},
    doppler_rate=${doppler_rate}, seed=${seed}, flags=${more}, verbose=${verbose})
documentation: |-
  Multipath fading, Doppler, impairments and noise for any complex signal, not only AFDM. Stream tags keep their sample numbers.

  Channel: a name such as awgn, rayleigh, epa, eva, etu or tdl-a, a channel file, or FILE.py:NAME.
  Largest Doppler: of the Jakes spectrum. Use None for a channel that does not fade, or with --speed or --doppler-spread.
  SNR: against the input's power while it is on, over the sampled band. None adds no noise.
  RMS delay spread: scales a TDL profile.
  Doppler shift, Doppler rate: a shift of every path, and how fast it grows.
  More flags: others of "afdm channel --help", such as --orbit-height 600 --carrier 2GHz.
file_format: 1

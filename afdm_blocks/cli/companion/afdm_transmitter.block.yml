id: afdm_transmitter
label: AFDM Transmitter
category: '[AFDM]'
flags: [python]
parameters:
- {id: messages, label: Input, dtype: enum, options: ['True', 'False'], option_labels: [Messages, Bytes]}
- {id: rate, label: Sample rate, dtype: real, default: samp_rate}
- {id: bandwidth, label: Bandwidth (Hz), dtype: raw, default: None, hide: "${ 'none' if bandwidth else 'part' }"}
- {id: rolloff, label: Roll-off, dtype: raw, default: None, hide: part}
- {id: waveform, label: Waveform, dtype: string, default: afdm}
- {id: qam, label: QAM order, dtype: int, default: 4, options: [4, 16, 64, 256]}
- {id: code, label: Code rate, dtype: string, default: 1/2}
- {id: repair, label: Repair share, dtype: real, default: 0.3, hide: part}
- {id: subcarriers, label: Subcarriers, dtype: int, default: 256}
- {id: oversampling, label: Samples per symbol, dtype: int, default: 2, hide: part}
- {id: delay_spread, label: Longest delay (s), dtype: raw, default: None, hide: part}
- {id: max_doppler, label: Largest Doppler (Hz), dtype: raw, default: None, hide: part}
- {id: backoff, label: Back-off (dB), dtype: real, default: 12, hide: part}
- {id: more, label: More flags, dtype: string, hide: "${ 'none' if more else 'part' }"}
- {id: verbose, label: Log progress, dtype: bool, default: 'False', options: ['False', 'True'], hide: part}
inputs:
- {domain: message, id: pdus, optional: "${ messages == 'False' }", hide: "${ messages == 'False' }"}
- {dtype: byte, optional: "${ messages == 'True' }", hide: "${ messages == 'True' }"}
outputs:
- {dtype: complex}
asserts: ['${ subcarriers > 0 }', '${ oversampling > 0 }']
templates:
  imports: import sys; sys.path.append("@FOLDER@"); import afdm_gnuradio
  make: >-
    afdm_gnuradio.transmitter(messages=${messages},
    ${ 'bandwidth=%s, rate=%s' % (bandwidth, rate) if bandwidth and bandwidth() else
    'spacing=(%s) / (%s) / (%s), oversampling=%s' % (rate, oversampling, subcarriers, oversampling) },
    rolloff=${rolloff or None}, waveform=${waveform}, qam=${qam}, code=${code},
    repair=${repair}, subcarriers=${subcarriers},
    delay_spread=${delay_spread or None}, max_doppler=${max_doppler or None}, backoff=${backoff},
    flags=${more}, verbose=${verbose})
documentation: |-
  Sends PDUs of up to 65,507 bytes, or a stream of bytes, in LDPC-coded bursts. No samples come out during a pause. The tags tx_sob and tx_eob mark each run of bursts.

  Sample rate: subcarriers x samples per symbol x subcarrier spacing, in Hz. With a bandwidth, any rate that is at least as high.
  Bandwidth: the whole occupied width. It takes the place of the samples per symbol.
  Roll-off: from 0.15 to 0.5. None is 0.2 with a bandwidth, and otherwise 0.5.
  Waveform: afdm, ofdm, otfs or ocdm, or a list such as afdm,ofdm that the bursts take in turn.
  Code rate: from 1/4 to 9/10.
  Repair share: repair packets per source packet. They make up for lost bursts.
  Longest delay, Largest Doppler: of the channel. They size the prefix, the pilot's guard and c1.
  Back-off: the RMS level below 1.
  More flags: others of "afdm tx --help", such as --burst-frames 32.
file_format: 1

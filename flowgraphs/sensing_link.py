"""One transmitter carries a link's data, and senses two targets with the same frames."""

from afdm_blocks import blocks, dsp
from afdm_blocks.link import Link

link = Link(ebn0=12, frames=1600, prefix=32, c1_index=5, equalizer="mmse")
grid = dsp.RadarGrid(link.sample_rate, 9e9, 16 * (256 + 32), max_range=1200, max_speed=300)
echo = blocks.Echo(grid, [dsp.Target(420, -35, snr=60), dsp.Target(515, -31, snr=20)])
mapper, sink = blocks.RangeDopplerMap(grid), blocks.TargetSink()

graph = link.graph
graph.connect(link.modulator, blocks.Serializer(), echo)
graph.connect((echo, "reference"), (mapper, "reference"))
graph.connect((echo, "echo"), (mapper, "echo"))
graph.connect(mapper, blocks.CfarDetector(pfa=1e-8), blocks.TargetEstimator(), sink)
status = graph.run()

result = link.result(status)
print(f"BER {result.ber:.3e}, predicted {result.predicted_ber:.3e}")
print(f"{status[sink]['found']} detections in {status[sink]['intervals']} intervals. In the last:")
for target in status[sink]["latest"]:
    print("{range_m:.1f} m, {speed_mps:+.1f} m/s, {snr_db:.1f} dB".format(**target))

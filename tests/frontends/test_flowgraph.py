"""The front ends under the runtime."""

import numpy as np
import pytest

from afdm_blocks.frontends import open_sink, open_source
from afdm_blocks.runtime import Flowgraph
from tests.blocks.jig import joined
from tests.frontends.support import noise, read, split, write
from tests.network import free_ports


@pytest.mark.slow
def test_a_recording_crosses_zeromq_between_processes(tmp_path):
    samples, tags = noise(300_001), {"sample_rate": 2e6, "air": {"n": 256}}
    write(open_sink(tmp_path / "in.cf32"), split(samples, 50_000, **tags))
    address = f"tcp://127.0.0.1:{free_ports(1)[0]}?tags=1&timeout=20"
    graph = Flowgraph()
    graph.connect(open_source(tmp_path / "in.cf32"), open_sink(address))
    graph.connect(open_source(address, samples=len(samples)), open_sink(tmp_path / "out.sigmf"))
    graph.run()
    got = read(open_source(tmp_path / "out.sigmf"))
    np.testing.assert_array_equal(joined(got), samples)
    assert all(batch.tags == tags for batch in got)

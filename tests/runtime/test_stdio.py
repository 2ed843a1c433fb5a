import os
import random

import pytest

from afdm_blocks.runtime.stdio import PipeReader
from tests.runtime.toys import PLACEMENTS

COPY = """
    from afdm_blocks.runtime.stdio import PipeReader, standard_output
    BYTES = Kind("bytes", "uint8")

    class Read(Source):
        outputs = {"out": BYTES}

        def generate(self):
            incoming, index = PipeReader(), 0
            while (chunk := incoming.read()) != b"":
                yield chunk and Frames(index, np.frombuffer(chunk, np.uint8)[:, None])
                index += len(chunk or b"")

    class Write(Block):
        inputs = {"in": BYTES}

        def start(self):
            self.stream = standard_output()

        def process(self, frames):
            self.stream.write(frames.data.tobytes())

        def close(self):
            self.stream.close()

    os.dup2(os.open("input", os.O_RDONLY), 0)
    chain(Read(), Write()).run(sys.argv[1])
    print("end")
"""


@pytest.mark.parametrize("placement", PLACEMENTS)
def test_blocks_have_the_standard_input_and_output_of_the_launcher(script, placement):
    text = random.Random(1).randbytes(1_500_000).hex()
    (script.folder / "input").write_text(text)
    code, out, err = script(COPY, placement).finish()
    assert (code, err, out == text + "end\n") == (0, "", True)


def test_a_pipe_that_is_silent_is_told_from_one_that_has_ended(tmp_path):
    os.mkfifo(path := tmp_path / "fifo")
    incoming = PipeReader(path)
    assert incoming.read(0.01) is None
    with path.open("wb", 0) as pipe:
        pipe.write(b"abc")
        assert (incoming.read(10), incoming.read(0.01)) == (b"abc", None)
    assert (incoming.read(10), incoming.read(10)) == (b"", b"")
    with pytest.raises(FileNotFoundError):
        PipeReader(tmp_path / "missing").read(10)

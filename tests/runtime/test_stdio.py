import random

import pytest

from tests.runtime.toys import PLACEMENTS

COPY = """
    BYTES = Kind("bytes", "uint8")

    class Read(Source):
        outputs = {"out": BYTES}

        def generate(self):
            index = 0
            while chunk := os.read(0, 1 << 16):
                yield Frames(index, np.frombuffer(chunk, np.uint8)[:, None])
                index += len(chunk)

    class Write(Block):
        inputs = {"in": BYTES}

        def process(self, frames):
            os.write(1, frames.data.tobytes())

    os.dup2(os.open("input", os.O_RDONLY), 0)
    chain(Read(), Write()).run(sys.argv[1])
    print("end")
"""


@pytest.mark.parametrize("placement", PLACEMENTS)
def test_blocks_have_the_standard_input_and_output_of_the_launcher(script, placement):
    text = random.Random(1).randbytes(200_000).hex()
    (script.folder / "input").write_text(text)
    code, out, err = script(COPY, placement).finish()
    assert (code, err, out == text + "end\n") == (0, "", True)

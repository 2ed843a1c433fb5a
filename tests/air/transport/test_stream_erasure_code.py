from afdm_blocks.air.transport.stream_erasure_code import ErasureDecoder, ErasureEncoder


def test_a_stream_goes_on_past_the_last_16_bit_generation_number():
    encoder, decoder = ErasureEncoder(repair=1, multiple=1), ErasureDecoder()
    for _ in range(2**16 - 1):
        encoder.close()
    for text in (b"last", b"wrap", b"next"):
        packets = encoder.packets([text[:2], text[2:]]) + encoder.close()
        assert b"".join(each for packet in packets[1:] for each in decoder.take(packet)) == text

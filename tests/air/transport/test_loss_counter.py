from dataclasses import replace

from afdm_blocks import air


def ledger(header, *sequences):
    counts, opened = air.Ledger(), []
    for each in sequences:
        opens = counts.arrive(replace(header, sequence=each))
        opened.append("repeat" if counts.repeated else opens)
    counts.close()
    return counts, opened


def test_bursts_before_between_and_after_count():
    counts, opened = ledger(air.Header(total=5 * 128 + 20), 1, 3)
    assert opened == [True, False]
    assert (counts.bursts, counts.frames, counts.packets) == (4, 3 * 128 + 20, 26)
    assert counts.bits == counts.frames * 418


def test_an_endless_transmission_counts_from_the_first_that_came():
    assert ledger(air.Header(), 1000, 1001, 1004)[0].bursts == 2


def test_a_transmitter_that_starts_again_opens_another_transmission():
    counts, opened = ledger(air.Header(total=3 * 128), 0, 1, 0, 2)
    assert (opened, counts.bursts) == ([True, False, True, False], 2)
    counts, opened = ledger(air.Header(), 0, 500, 3, 4)
    assert opened == [True, False, True, False]


def test_a_short_step_back_is_a_repeat_and_no_loss():
    counts, opened = ledger(air.Header(total=8 * 128), 0, 1, 0, 1, 2, 3, 4, 5, 6, 7, 6, 7, 7)
    assert (opened.count(True), counts.bursts, opened.count("repeat")) == (1, 0, 5)


def test_the_longest_transmission_costs_no_more():
    counts, _ = ledger(air.Header(total=2**34 - 1), 2**26)
    assert counts.frames == 2**34 - 1 - 128

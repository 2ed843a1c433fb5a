"""A station's page in headless Chromium."""

import signal
import socket

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.scope.test_page import (  # noqa: F401
    assert_fits,
    command,
    last_state,
    open_page,
    plotted,
    reading,
    tab,
)


def free_port():
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@pytest.mark.slow
def test_it_shows_the_peer_come_and_go_and_the_traffic_each_way(tab, tmp_path):  # noqa: F811
    ports, state = [free_port(), free_port()], tab.get_by_role("status")
    own = socket.socket(type=socket.SOCK_DGRAM)
    own.bind(("127.0.0.1", 0))

    def station(end, *flags):
        return command(
            *("station", "--bandwidth=50kHz", "--lifetime=60", "--queue=30", *flags),
            *(f"--to=ipc://{tmp_path}/{end}", f"--from=ipc://{tmp_path}/{1 - end}"),
            f"--input=udp://127.0.0.1:{ports[end]}",
            f"--output=udp://127.0.0.1:{own.getsockname()[1]}",
        )

    with own, station(0, "--qam=16", "--code=3/4", "--c1-index=3") as near:
        open_page(tab, near)
        expect(state).to_contain_text("No samples for")
        with station(1, "--qam=4", "--code=1/2", "--c1-index=5") as far:
            expect(state).to_have_text("The link is up")
            for end, sizes in enumerate(([500] * 6 + [60_000], [100] * 4)):
                for size in sizes:
                    own.sendto(bytes(size), ("127.0.0.1", ports[end]))
            for name, text in {
                "Packets acknowledged": "6",
                "Packets dropped": "1",
                "Packets delivered": "4",
                "Sending": "16-QAM 3/4, c1 index 3",
                "Receiving": "4-QAM 1/2, c1 index 5",
            }.items():
                expect(reading(tab, name)).to_have_text(text)
            # The area under a rate is what was carried: 24 kbit one way, and 3.2 the other.
            for name, kilobits in (("acknowledged", 24), ("delivered", 3.2)):
                plotted(tab, name, "y", "values.some(rate => rate) && !values.at(-1)")
                data = f"Bokeh.documents[0].get_model_by_name('{name} data').data"
                rates, times = tab.evaluate(f"[[...{data}.y], [...{data}.x]]")
                assert np.trapezoid(rates, times) == pytest.approx(kilobits, rel=0.3)
            assert plotted(tab, "snr", "y")[-1] > 20 and plotted(tab, "constellation", "x")
            assert plotted(tab, "spectrum", "y") and sum(plotted(tab, "packets", "good"))
            assert_fits(tab, 683, 900)
            far.kill()
        expect(state).to_contain_text("No samples for")
        expect(reading(tab, "Receiving")).to_have_text("-")
        near.send_signal(signal.SIGINT)
        result = last_state(tab, near)
    assert (near.returncode, result["packets_acknowledged"]) == (0, 6)
    expect(reading(tab, "Bytes retransmitted")).to_have_text(f"{result['bytes_retransmitted']:,}")

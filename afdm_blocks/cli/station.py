"""`afdm station`."""

from dataclasses import asdict
from typing import Any

import click

from afdm_blocks import air
from afdm_blocks.blocks.air.pulse_shaper import DEFAULT_BACKOFF
from afdm_blocks.cli import options
from afdm_blocks.cli.live_page import LivePage
from afdm_blocks.cli.options import HERTZ, setting_option
from afdm_blocks.cli.summary import print_json, print_rows
from afdm_blocks.display import counted, hertz
from afdm_blocks.link.radio.station import Station, StationStatus

_SECONDS: dict[str, Any] = {"type": float, "metavar": "SECONDS"}
_ADAPTS = "Default: follow the peer's feedback."


@click.command("station", context_settings={"show_default": True})
@click.option("--to", required=True, metavar="DEST", help="A radio, ZeroMQ or a FIFO to send to.")
@click.option("--from", "source", required=True, metavar="SOURCE", help="One to receive from.")
@click.option("--tun", metavar="NAME", help="Carry IP through this interface, on Linux.")
@click.option("--input", metavar="udp://[HOST]:PORT", help="Send the datagrams that come here.")
@click.option("--output", metavar="udp://[HOST]:PORT", help="Deliver the peer's datagrams there.")
@click.option("--bandwidth", default="500kHz", **HERTZ, help="Occupied width, as at the peer.")
@click.option("--rate", **HERTZ, help="Sample rate. Default: two samples a symbol.")
@click.option("--rolloff", default=0.2, metavar="SHARE", help="0.15 to 0.5, as at the peer.")
@click.option("--address", default=0, metavar="NUMBER", help="The link's, to 4095, as at the peer.")
@setting_option("qam", default=None, help=f"4, 16, 64 or 256. {_ADAPTS}")
@setting_option("code", help=f"LDPC rate, from 1/4 to 9/10. {_ADAPTS}")
@click.option("--c1-index", type=int, metavar="K", help=f"c1 = K/(2N), from 2 up. {_ADAPTS}")
@click.option("--lifetime", **_SECONDS, help="Give up a packet then. Default: 3; 10 for IP.")
@click.option("--queue", **_SECONDS, help="Air time of the packets that may wait. Default: 0.1.")
@click.option("--subcarriers", default=air.Layout.n, metavar="N", help="From 64 to 4096.")
@setting_option("delay_spread", help="Maximum excess delay, not RMS: 5us. Sets prefix and guard.")
@setting_option("max_doppler", help="Largest Doppler shift of any path. Sets prefix and guard.")
@click.option("--offset", default="0", **HERTZ, help="The peer's carrier offset (CFO), roughly.")
@click.option("--backoff", default=DEFAULT_BACKOFF, metavar="DB", help="RMS below full scale.")
@click.option("--clean", is_flag=True, help="Remove tones, impulses and I/Q imbalance.")
@click.option("--scope", is_flag=True, help="Serve a live page of the signal and the traffic.")
@options.scope_port_option
@options.json_option
def command(scope: bool, scope_port: int | None, as_json: bool, **settings: Any) -> None:
    """Run one end of a two-way link that retransmits and adapts, until Ctrl-C."""
    with LivePage(scope, scope_port) as page, options.exit_codes():
        station = Station(**{name: each for name, each in settings.items() if each is not None})
        status = page.run(station, None, progress_text)
    err = settings["to"] == "-"
    if as_json:
        print_json(asdict(status), err)
    else:
        print_rows(_summary(status), err)
    if not status.sessions:
        click.echo(f"warning: the link never came up: {_why_down(status)}", err=True)
    if status.stalls > status.sessions + 1:  # It waits for a ZeroMQ peer that has yet to start.
        click.echo(
            f"warning: the transmitter had {counted(status.stalls, 'stall')}: its front end took "
            "no samples, or this computer is too slow for the bandwidth",
            err=True,
        )


def progress_text(s: StationStatus) -> str:
    if s.state != "up":
        return f"{s.state}: {_why_down(s)}" if not s.sessions else f"{s.state}: the link is down"
    return (
        f"up  SINR {s.sinr_db or 0:z.1f} dB  {s.tx_mcs}  {s.packets_acknowledged:,} acknowledged "
        f"({s.packets_given_up:,} given up)  {s.packets_delivered:,} delivered"
    )


def _why_down(s: StationStatus) -> str:
    if s.bursts_received:
        return "the peer is heard, but does not hear this station"
    if s.bursts_foreign:
        return "only other stations are heard: check --address"
    if s.bursts_own:
        return "the station hears only itself: check --from and the frequencies"
    return "no peer is heard: check that it runs, with the same --bandwidth"


def _summary(s: StationStatus) -> dict[str, str]:
    rows = {
        "Link": f"{s.state}, {counted(s.sessions, 'session')} in {s.seconds:.1f} s",
        "Sending": f"{s.tx_mcs}, c1 index {s.tx_c1_index}, up to {hertz(s.tx_bit_rate, 'bit/s')}",
        "Offered": f"{counted(s.packets_offered, 'packet')}: {s.packets_acknowledged:,} "
        f"acknowledged, {s.packets_pending:,} pending, {s.packets_dropped:,} dropped from the "
        f"queue, {s.packets_expired:,} expired, {s.packets_oversized:,} oversized",
        "Unread": s.packets_overflowed and f"{s.packets_overflowed:,} dropped by the system",
        "Sent": f"{counted(s.bursts_sent, 'burst')}, {s.bytes_acknowledged:,} bytes acknowledged, "
        f"{s.bytes_retransmitted:,} retransmitted",
        "Receiving": s.rx_mcs
        and f"{s.rx_mcs}, c1 index {s.rx_c1_index}, SINR {s.sinr_db or 0:z.1f} dB",
        "Bursts": f"{s.bursts_received:,} ({s.bursts_lost:,} lost; ignored: {s.bursts_own:,} of "
        f"its own, {s.bursts_foreign:,} of others, {s.bursts_stale:,} stale)",
        "Codewords": f"{s.codewords_received:,} ({s.codewords_failed:,} failed, "
        f"{s.codewords_malformed:,} malformed)",
        "Bad input": (s.messages_malformed or s.samples_invalid)
        and f"{counted(s.messages_malformed, 'message')}, {counted(s.samples_invalid, 'sample')}",
        "Delivered": f"{counted(s.packets_delivered, 'packet')}, {s.bytes_delivered:,} bytes "
        f"({s.packets_undeliverable:,} more undeliverable)",
    }
    return {name: text for name, text in rows.items() if isinstance(text, str)}

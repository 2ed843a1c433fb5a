"""`afdm channel`."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import click

from afdm_blocks.blocks.channel.stream.block import StreamChannel
from afdm_blocks.blocks.channel.stream.settings import StreamSettings
from afdm_blocks.channels.catalog import CHANNELS
from afdm_blocks.channels.from_file import File
from afdm_blocks.cli import options
from afdm_blocks.cli.options import F, setting_option
from afdm_blocks.cli.summary import early, print_json, print_rows
from afdm_blocks.display import counted, hertz, progress_line
from afdm_blocks.dsp.propagation.amplifier import AMPLIFIERS, DEFAULT_BACKOFF
from afdm_blocks.frontends import SoapySink, open_sink, open_source
from afdm_blocks.link.emulated.settings import no_parameter
from afdm_blocks.link.units import exact
from afdm_blocks.parts.catalog import Catalog
from afdm_blocks.parts.origin import shown
from afdm_blocks.parts.parameters import SEPARATOR, configured, parameters
from afdm_blocks.runtime import Flowgraph, RunError, Status

_CATALOGS: dict[str, Catalog[Any]] = {"channel": CHANNELS, "amplifier": AMPLIFIERS}
#: In dB: how far the mean of the measured level may be from its final value without a warning.
_LEVEL_TOLERANCE = 0.25
#: The level gets a warning if so many times more samples were too weak to count than were on.
_MOSTLY_WEAK = 20
_IMPAIRMENTS = {
    "clip": "clipped {:g} dB above the mean power",
    "carrier_offset": "carrier offset {:g} Hz",
    "clock_offset": "clock offset {:g} ppm",
    "timing_offset": "timing offset {:g} samples",
    "phase_noise": "phase noise of linewidth {:g} Hz",
    "iq_gain": "I/Q gain imbalance {:g} dB",
    "iq_phase": "I/Q phase imbalance {:g}°",
}


def _number(name: str, unit: str, text: str) -> Callable[[F], F]:
    """A flag for a number, which may be followed by its unit. Hertz also take k, M and G."""

    def convert(typed: Any) -> float:
        bare = str(typed).strip()
        if in_hertz := unit.startswith("Hz"):
            bare = options.with_hertz(bare.removesuffix("S/s" if unit == "Hz" else "/s"))
        elif bare.lower().removesuffix(unit.lower())[-1:] in tuple("0123456789. "):
            bare = bare.lower().removesuffix(unit.lower())
        try:
            return float(exact(name, bare, "Hz" if in_hertz else unit))
        except ValueError as error:
            raise click.BadParameter(str(error)) from None

    default, flag = getattr(StreamSettings, name, None), f"--{name.replace('_', '-')}"
    return click.option(flag, type=convert, default=default, metavar=unit.upper(), help=text)


@click.command("channel")
@click.option(
    "--from", "source", required=True, metavar="SOURCE", help="A file, -, ZeroMQ or a radio."
)
@click.option("--to", required=True, metavar="DEST", help="Likewise.")
@_number("rate", "Hz", "The sample rate, where the source does not tell it.")
@setting_option("channel", default="awgn")
@_number("snr", "dB", "Against the input's power while it is on, over the sampled band.")
@_number("noise", "dBFS", "The noise's power, in place of --snr. Default: no noise.")
@_number("signal_power", "dBFS", "The input's power while it is on. Default: measured.")
@setting_option("seed", help="Fixes the fading and the noise.")
@setting_option("speed", default=None, help="With the carrier, sets the Doppler. Default: 500.")
@setting_option("carrier", default=None, help="Carrier frequency. Default for --speed: 9GHz.")
@setting_option("max_doppler")
@setting_option("normalized_doppler")
@_number("doppler_spread", "Hz", "2σ of a Gaussian Doppler spectrum, as for HF, in place of Jakes.")
@setting_option("spacing", help="The subcarrier spacing that a normalized Doppler refers to.")
@setting_option("delay_spread")
@setting_option("sinusoids", default=None, help="Per tap. Default: a Gaussian process instead.")
@setting_option("gains", help="rayleigh, or fixed for one sinusoid per tap.")
@setting_option("integer_doppler")
@setting_option("delay_offset", help="A delay of every path.")
@setting_option("doppler_offset", help="A Doppler shift of every path.")
@_number("doppler_rate", "Hz/s", "How fast that shift grows.")
@_number("orbit_height", "km", "Add the shift of a satellite's pass. It needs --carrier.")
@_number("elevation", "deg", "The greatest elevation of the pass. Default: 90.")
@_number("pass_start", "s", "Begin so long after the satellite rises.")
@click.option("--stretch", is_flag=True, help="Let those shifts stretch time. It needs --carrier.")
@setting_option("carrier_offset", help="Carrier frequency offset (CFO).")
@setting_option("timing_offset", help="A further delay.")
@setting_option("clock_offset")
@setting_option("phase_noise", help="Oscillator linewidth.")
@setting_option("clip", help="Limit the samples' magnitude so far above the mean power.")
@setting_option("amplifier", help=f"{', '.join(AMPLIFIERS.names)}, or your own as FILE.py:NAME.")
@setting_option("backoff")
@_number("iq_gain", "dB", "The receiver's gain in Q over that in I.")
@_number("iq_phase", "deg", "The receiver's quadrature error.")
@_number("idle", "s", "End after such a silence. Default: wait, also for a peer that restarts.")
@options.param_option
@options.json_option
def command(
    source: str, to: str, rate: float | None, idle: float | None, as_json: bool, **settings: Any
) -> None:
    """Put any complex samples through fading, Doppler, impairments and noise."""
    with options.exit_codes():
        reader = open_source(source, sample_rate=rate, idle=idle, latency=0, burst_ends=True)
        if getattr(reader, "antennas", 1) > 1:
            raise ValueError("afdm channel takes one input: choose it with channel=, not antennas=")
        writer = open_sink(to) if isinstance(to, str) else to  # The Companion block gives a sink.
        rate = rate or reader.report().get("sample_rate")
        _configure_parts(settings, options.parsed_params(settings.pop("params")))
        channel = StreamChannel(rate=rate, **settings)
        if (
            isinstance(writer, SoapySink)
            and rate
            and writer.settings.sample_rate not in (None, rate)
        ):
            click.echo("warning: the radio's rate= differs, which scales all times", err=True)
        graph = Flowgraph()
        graph.connect(reader, channel, writer)
        try:
            with progress_line() as show:
                # In one call stack, so that no sample waits in a queue.
                status = graph.run(
                    "inline", lambda now: show(f"{now[channel]['samples']:,} samples")
                )
        except RunError as error:
            # Where the samples tell the rate, the settings are checked only once they come.
            if error.block == graph.add(channel) and isinstance(error.__cause__, ValueError):
                raise error.__cause__ from None
            raise
    result = _result(status, status[reader], status[channel], status[writer])
    result["channel"] = shown(CHANNELS.label(settings["channel"]))
    result["file"] = found.description if isinstance(found := channel.channel, File) else None
    moving = channel.settings.speed_and_carrier(channel.channel)
    centre = status[reader].get("frequency")
    if moving and "fading" in result:
        result["fading"] += f", for {moving[0]:g} km/h at {hertz(moving[1])}"
    if moving and moving[0] and centre and settings["carrier"] is None:
        click.echo(
            f"warning: the Doppler is for a carrier of {hertz(moving[1])}, but the source is at "
            f"{hertz(centre)}: give --carrier or --max-doppler",
            err=True,
        )
    err = getattr(writer, "uses_stdout", False)
    if as_json:
        print_json(result | {"seed": settings["seed"], "snr_db": settings["snr"]}, err)
    else:
        print_rows(_summary(result, channel.settings), err)
    for warning in _warnings(result, channel.settings):
        click.echo(f"warning: {warning}", err=True)


def _configure_parts(settings: dict[str, Any], params: Mapping[str, Any]) -> None:
    """Give the channel and the amplifier in `settings` their parameters."""
    for key, value in params.items():
        role, _, name = key.partition(SEPARATOR)
        if role not in _CATALOGS or settings[role] is None:
            raise ValueError(f"there is no {role} here to take the parameter {name}")
        if name not in parameters(source := _CATALOGS[role].source(settings[role])):
            raise ValueError(no_parameter(key, [source]))
        settings[role] = configured(role, source, {name: value})


def _result(
    status: Status, read: Mapping[str, Any], done: Mapping[str, Any], written: Mapping[str, Any]
) -> dict[str, Any]:
    return {
        **done,
        "seconds": status.seconds,
        "interrupted": status.interrupted,
        **{name: read[name] for name in ("samples_lost", "discontinuities")},
        **{name: written.get(name, 0) for name in ("clipped", "samples_unsent")},
    }


def _summary(r: Mapping[str, Any], s: StreamSettings) -> dict[str, str]:
    rows = {}
    if "sample_rate" in r:
        taps = f"{counted(r['taps'], 'tap')} up to {1e6 * r['longest_delay_s']:.6g} µs"
        rows = {
            "Channel": f"{r['channel']}, {taps}, seed {s.seed}",
            "Sampling": hertz(r["sample_rate"], "S/s"),
            "File": r["file"],
            "Gains": r["fading"],
            "Mean gain": _gain_text(r, s),
            "Doppler shift": _shift_text(s),
            "Impairments": ", ".join(_impairments(s)),
            "Noise": _noise_text(r, s),
            "Latency": f"{counted(r['latency_samples'], 'sample')} on top of the delays",
        }
    out = f" in, {r['samples_out']:,} out" if r["samples_out"] != r["samples"] else ""
    rows["Samples"] = (
        f"{r['samples']:,}{out} ({r['samples_lost']:,} lost, {r['discontinuities']:,} breaks) "
        f"in {r['seconds']:.2f} s{early(r['interrupted'])}"
    )
    return {name: text for name, text in rows.items() if text}


def _gain_text(r: Mapping[str, Any], s: StreamSettings) -> str:
    if (gain := r["gain_db"]) is None or not (r["fading"] or gain):
        return ""
    received = "" if s.snr is None else f", so the SNR at the output is {s.snr + gain:z.1f} dB"
    return f"{gain:+z.1f} dB on this signal in this run{received}"


def _shift_text(s: StreamSettings) -> str:
    if not (motion := s.motion):
        return ""
    parts = (
        f"{hertz(motion.shift(0))} at the start",
        s.doppler_rate and f"{s.doppler_rate:+g} Hz/s",
        motion.orbit and f"a pass of {motion.orbit.duration:.0f} s up to {s.elevation:g}°",
        "time is stretched" if s.stretch else "time is not stretched",
    )
    return ", ".join(each for each in parts if each)


def _impairments(s: StreamSettings) -> Iterator[str]:
    if s.amplifier is not None:
        backoff = DEFAULT_BACKOFF if s.backoff is None else s.backoff
        yield f"amplifier {shown(AMPLIFIERS.label(s.amplifier))} at a back-off of {backoff:g} dB"
    yield from (
        text.format(getattr(s, name)) for name, text in _IMPAIRMENTS.items() if s.is_given(name)
    )


def _noise_text(r: Mapping[str, Any], s: StreamSettings) -> str:
    if r["noise_dbfs"] is None:
        return "none"
    level = f"{r['noise_dbfs']:z.1f} dBFS over the sampled band"
    if s.snr is None:
        return level
    known = "measured while it is on" if s.signal_power is None else "as given"
    if r["samples_weak"]:
        known += f", leaving out {r['samples_weak']:,} samples at {r['weak_dbfs']:z.1f} dBFS"
    return f"SNR {s.snr:g} dB: {level}, against an input of {r['signal_dbfs']:z.1f} dBFS, {known}"


def _warnings(r: Mapping[str, Any], s: StreamSettings) -> Iterator[str]:
    if r["samples_invalid"]:
        yield f"{r['samples_invalid']:,} samples were NaN, infinite or huge, and were taken as 0"
    if r.get("samples_weak", 0) > _MOSTLY_WEAK * r.get("samples_on", 0):
        yield (
            f"the input's power is that of only {r['samples_on']:,} samples, and the others count "
            f"as pauses: give --signal-power {r['signal_dbfs']:z.1f} if those few are the signal, "
            f"or --signal-power {r['weak_dbfs']:z.1f} if they are a click or interference"
        )
    elif abs(error := r.get("level_error_db", 0)) > _LEVEL_TOLERANCE:
        yield (
            "the input began with silence or changed its power, so the level that the noise and "
            f"the saturation follow was {error:+.1f} dB off on average: give --signal-power "
            f"{r['signal_dbfs']:z.1f} to hold it steady from the first sample"
        )
    if r["samples"] and s.snr is not None and r["signal_dbfs"] is None:
        yield "the input was silent, so --snr added no noise: give --noise or --signal-power"
    if r["clipped"]:
        yield f"{r['clipped']:,} samples were clipped at full scale: lower the input, or write cf32"
    if r["samples_unsent"]:
        yield f"stopped before the last {r['samples_unsent']:,} samples were delivered"

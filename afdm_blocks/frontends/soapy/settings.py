"""Which radio to open, and how to set it."""

from dataclasses import dataclass

from afdm_blocks.checks import real, whole
from afdm_blocks.frontends import options
from afdm_blocks.frontends.soapy import library


@dataclass(frozen=True)
class RadioSettings:
    """Checked as far as that is possible without the radio. None leaves a setting alone."""

    device: str
    frequency: float | None
    sample_rate: float | None
    gain: float | None
    antenna: str | None
    bandwidth: float | None
    channel: int

    def __post_init__(self) -> None:
        for name in ("frequency", "sample_rate", "bandwidth"):
            options.hertz(name, getattr(self, name))
        if self.gain is not None:
            real("gain in dB", self.gain, -200, 200)
        if not isinstance(self.antenna, str | None):
            raise ValueError(f"antenna must be a name, got {self.antenna!r}")
        whole("channel", self.channel, 0, 255)
        driver = self.arguments.get("driver")
        # Without a name, SoapySDR has every driver search, and some search the network.
        if not driver:
            raise ValueError("name the radio's SoapySDR driver, as in soapy:driver=rtlsdr")
        if driver not in (installed := library.drivers()):
            raise ValueError(
                f"SoapySDR has no driver {driver!r} (it has {', '.join(installed) or 'none'}): "
                "install its module, or add its folder to SOAPY_SDR_PLUGIN_PATH"
            )

    @property
    def arguments(self) -> dict[str, str]:
        """The keys and values in `device`."""
        pairs = (item.partition("=") for item in self.device.split(",") if item.strip())
        return {key.strip(): value.strip() for key, _, value in pairs}

"""The settings that can change while a link runs."""

import copy
import threading
from collections.abc import Collection
from dataclasses import replace
from typing import Any, NamedTuple

from afdm_blocks import blocks, dsp
from afdm_blocks.blocks.modem.controller import realizations_at_once
from afdm_blocks.channels.catalog import max_shift
from afdm_blocks.dsp.mapping.qam import as_constellation
from afdm_blocks.dsp.tuning.catalog import CONTROLLERS
from afdm_blocks.dsp.tuning.tuner import named_parts
from afdm_blocks.link.emulated import antennas, worst_case
from afdm_blocks.link.emulated.csi import Noise
from afdm_blocks.link.emulated.parts import CATALOGS
from afdm_blocks.link.emulated.settings import SPECS, TUNER_FIELDS, Settings, read, unaliased
from afdm_blocks.runtime import Running

#: The knobs that go to the controller, with their names in `dsp.Tuner`.
_TUNER = {name: field for name, field in TUNER_FIELDS.items() if SPECS[name].is_live}


class Motion(NamedTuple):
    """A channel's largest Doppler shift, and the speed in km/h that gives it."""

    speed: float
    doppler_hz: float
    normalized_doppler: float


class Knobs:
    """The live settings of a running `Fading` and of the `Controller` that it feeds.

    A change goes to the fading source alone, which tags the paths with the controller's part. So
    all of it acts on the same frame, and a new band never meets the realizations of an old speed.

    Attributes:
        values: The setting of each knob, with a part's name for the part. A channel that does not
            fade has no `speed`, and a link without a controller has none of the controller's.
        changes: How many have been made.
    """

    def __init__(
        self,
        running: Running,
        fading: blocks.Fading,
        tuner: dsp.Tuner | None,
        noise: Noise,
        fixed: Collection[str] = (),
    ) -> None:
        self._running, self._block, self._noise = running, fading, noise
        self._fading = copy.copy(fading)
        self._tuner = self._made_with = tuner
        self._lock = threading.Lock()
        self.changes = 0
        self.values: dict[str, Any] = {}
        if not any(block is fading for block in running.blocks.values()):
            self._tuner = None
            return
        self.values["ebn0"] = noise.ebn0(fading.noise_var)
        if fading.channel.random and (model := fading.model_settings) is not None:
            overruled = (model.get("max_doppler"), model.get("normalized_doppler")) != (None, None)
            self.values["speed"] = None if overruled else model.get("speed", Settings.speed)
        self.values = {name: value for name, value in self.values.items() if name not in fixed}
        if self._tuner:
            for knob, name in _TUNER.items():
                self.values[knob] = self._named(knob, getattr(self._tuner, name))
            if self._tuner.band is None:
                self.values["band"] = self._tuner.band_for(fading.n)

    @property
    def controller(self) -> str | None:
        """The name of the controller in use, also where its knob is None."""
        return self._tuner.chosen_method if self._tuner else None

    def motion(self) -> Motion:
        """What a link with a `speed` knob has now, also where a Doppler was given in its place."""
        model, spacing = self._fading.model_settings or {}, self._fading.spacing
        carrier, speed, *given = (
            model.get(name, getattr(Settings, name))
            for name in ("carrier", "speed", "max_doppler", "normalized_doppler")
        )
        shift = max_shift(carrier, speed, given[0], given[1], spacing)
        return Motion(shift / max_shift(carrier, 1, None, None, spacing), shift * spacing, shift)

    def choices(self, knob: str) -> list[str]:
        """The names that a part's knob can take: ours, and that of the part it began with."""
        began = self._named(knob, getattr(self._made_with, _TUNER[knob], None))
        return list(dict.fromkeys(filter(None, [*CATALOGS[knob].names, began])))

    def set(self, **changes: Any) -> int:
        """Make these changes together, and give the number that their frames carry as `change`.

        Raises:
            ValueError: A value is bad, or would fail on some realization. Nothing changes.
        """
        with self._lock:
            changes = {k: read(k, v) if k in SPECS else v for k, v in unaliased(changes).items()}
            if "esn0" in changes and "ebn0" not in changes:
                changes["ebn0"] = self._noise.ebn0_of(changes.pop("esn0"))
            for name in changes:
                if name not in self.values:
                    raise ValueError(
                        f"this link cannot change {name!r} while it runs, "
                        f"only {', '.join(self.values)}"
                    )
            changes = {knob: self._named(knob, value) for knob, value in changes.items()}
            for_fading: dict[str, Any] = {"speed": changes["speed"]} if "speed" in changes else {}
            if "ebn0" in changes:
                for_fading["noise_var"] = self._noise.variance(changes["ebn0"])
            for_fading["tags"], tuner = {"change": self.changes + 1}, self._tuner
            values = {**self.values, **changes}
            if tuner and self._made_with:
                method = named_parts({"method": changes.get("controller")}, self._made_with)[
                    "method"
                ]
                if method is not None and not CONTROLLERS.find(method).keeps_settings:
                    values = {**values, "c1_index": None, "c1": None, "widths": None, **changes}
                if len(given := changes.keys() & {"c1", "c1_index"}) == 1:
                    values |= dict.fromkeys({"c1", "c1_index"} - given)
                named = {name: values[knob] for knob, name in _TUNER.items()}
                tuner = replace(tuner, **named_parts(named, self._made_with))
                for_fading["tags"]["tuner"] = named | {"widths": tuner.widths}
                for_fading["batch_realizations"] = realizations_at_once(tuner)
            fading = copy.copy(self._fading)
            fading.set(**for_fading)
            if tuner and changes.keys() != {"ebn0"}:
                tuner.check(worst_case.realizations(fading), fading.n, fading.prefix)
                if (counts := fading.draw(0).antennas) != (1, 1):
                    points = as_constellation(tuner.qam)
                    antennas.check_equalizer(tuner.equalizer_part, points, fading.n, *counts)
            self._running.set(self._block, **for_fading)
            self._fading, self._tuner, self.values = fading, tuner, values
            self.changes += 1
            return self.changes

    def _named(self, knob: str, value: Any) -> Any:
        """Only a part's name can reach the blocks, so it must be one that they have."""
        if knob not in CATALOGS or value is None:
            return value
        catalog = CATALOGS[knob]
        return catalog.label(catalog.known(value, [getattr(self._made_with, _TUNER[knob])]))

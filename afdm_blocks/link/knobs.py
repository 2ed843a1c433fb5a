"""The settings that can change while a link runs."""

import copy
import math
import threading
from dataclasses import replace
from typing import Any

from afdm_blocks import blocks, dsp
from afdm_blocks.dsp.tuning.tuner import DEFAULT_BAND
from afdm_blocks.link.estimated import EmulatedAir
from afdm_blocks.link.hardest import hardest_draws
from afdm_blocks.link.settings import Settings
from afdm_blocks.runtime import Running

#: The knobs that go to the controller, with their names in `dsp.Tuner`.
_TUNER = {
    "band": "band",
    "controller": "method",
    "equalizer": "equalizer",
    "c1_index": "c1_index",
    "widths": "widths",
}


class Knobs:
    """Changes a running `Fading` and the `Controller` that it feeds, by the names of `Settings`.

    A change goes to the fading source alone, which stamps the controller's share on the paths. So
    all of it acts on one frame, and a new band never meets the draws of an old speed.

    Attributes:
        values: The setting of each knob. A channel that does not fade has no `speed`, and a link
            with an `air` interface has none of the controller's.
        changes: How many have been made.
    """

    def __init__(
        self,
        running: Running,
        fading: blocks.Fading,
        controller: blocks.Controller,
        air: EmulatedAir | None = None,
    ) -> None:
        self._running, self._block = running, fading
        self._fading, self._tuner = copy.copy(fading), controller.tuner
        self._lock = threading.Lock()
        self._energy, self._knobs = (air.energy, {}) if air else (1.0, _TUNER)
        noise = max(fading.noise_var / self._energy / dsp.Qam(self._tuner.qam).noise_var(0), 1e-30)
        self.values: dict[str, Any] = {"ebn0": round(-10 * math.log10(noise), 9) + 0.0}
        if fading.channel.random and (model := fading.model_settings) is not None:
            overruled = model.get("max_doppler") is not None
            self.values["speed"] = None if overruled else model.get("speed", Settings.speed)
        self.values.update({knob: getattr(self._tuner, name) for knob, name in self._knobs.items()})
        if self._knobs and self._tuner.band is None:
            self.values["band"] = min(DEFAULT_BAND, fading.n - 1)
        self.changes = 0

    def set(self, **changes: Any) -> int:
        """Make these changes together, and give the number that their frames carry as `change`.

        Raises:
            ValueError: A value is bad, or would fail on some draw. Nothing changes.
        """
        with self._lock:
            for name in changes:
                if name not in self.values:
                    raise ValueError(
                        f"this link cannot change {name!r} while it runs, "
                        f"only {', '.join(self.values)}"
                    )
            if changes.get("controller") in ("hs-jcps", "fcda"):
                changes = {"c1_index": None, "widths": None, **changes}
            values = {**self.values, **changes}
            tuner = replace(
                self._tuner, **{name: values[knob] for knob, name in self._knobs.items()}
            )
            orders: dict[str, Any] = {"speed": changes["speed"]} if "speed" in changes else {}
            if "ebn0" in changes:
                orders["noise_var"] = dsp.Qam(tuner.qam).noise_var(changes["ebn0"]) * self._energy
            orders["tags"] = {
                "change": self.changes + 1,
                "tuner": {name: getattr(tuner, name) for name in _TUNER.values()},
            }
            fading = copy.copy(self._fading)
            fading.set(**orders)
            if changes.keys() != {"ebn0"}:
                tuner.check(hardest_draws(fading), fading.n, fading.prefix)
            self._running.set(self._block, **orders)
            self._fading, self._tuner, self.values = fading, tuner, values
            self.changes += 1
            return self.changes

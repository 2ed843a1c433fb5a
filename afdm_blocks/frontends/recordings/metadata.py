"""Builds the SigMF metadata of a recording, with the `afdm` extension."""

import json
from typing import Any

from afdm_blocks import __version__
from afdm_blocks.frontends import options
from afdm_blocks.runtime import Frames

#: The version of the `afdm` keys. A reader refuses a later one.
VERSION = 1


class MetadataWriter:
    """Starts a capture segment wherever the tags change or the sample numbers jump."""

    def __init__(self, datatype: str, sample_rate: float | None) -> None:
        self.samples = 0
        self._datatype = datatype
        self._default_rate = sample_rate
        self._rate: float | None = None
        self._air: str | None = None
        self._expected: int | None = None
        self._captures: list[dict[str, Any]] = []

    def add(self, frames: Frames) -> None:
        """Note a batch, or raise ValueError and change nothing."""
        rate = options.hertz("the tag sample_rate", frames.tags.get("sample_rate", self._rate))
        if self._rate is not None and rate != self._rate:
            raise ValueError(
                f"the sample rate changed from {self._rate:g} to {rate} Hz, "
                "but a recording has only one: start another recording"
            )
        changes: dict[str, Any] = {}
        air = frames.tags.get("air")
        if air is not None and (text := options.air_json(air)) != self._air:
            changes["afdm:air"], self._air = json.loads(text), text
        if frames.tags.get("discontinuity"):
            changes["afdm:discontinuity"] = True
        if changes or frames.index != self._expected:
            place = {"core:sample_start": self.samples, "core:global_index": frames.index}
            # In SigMF, no key carries over from one capture to the next.
            settings = {} if self._air is None else {"afdm:air": json.loads(self._air)}
            self._captures.append(place | settings | changes)
        self._rate, self._expected = rate, frames.stop
        self.samples += len(frames)

    def document(self, dataset: str | None) -> dict[str, Any]:
        """The content of the .sigmf-meta file. `dataset` is the name of a raw file."""
        fields = {
            "core:datatype": self._datatype,
            "core:version": "1.2.0",
            "core:sample_rate": self._rate or self._default_rate,
            "core:dataset": dataset,
            "core:recorder": f"afdm-blocks {__version__}",
            "core:extensions": [{"name": "afdm", "version": f"{VERSION}.0.0", "optional": True}],
            "afdm:version": VERSION,
            "afdm:samples": self.samples,
        }
        return {
            "global": {key: value for key, value in fields.items() if value is not None},
            "captures": self._captures,
            "annotations": [],
        }

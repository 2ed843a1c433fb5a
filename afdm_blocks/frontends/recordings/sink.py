"""Writes samples to a recording, and its SigMF metadata with the `afdm` extension."""

import json
import os
import secrets
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any

from afdm_blocks import __version__
from afdm_blocks.frontends import options
from afdm_blocks.frontends.recordings.archive import write_archive
from afdm_blocks.frontends.recordings.encoder import EncodingSink
from afdm_blocks.frontends.recordings.file_names import (
    RecordingFiles,
    check_extension,
    parse_name,
)
from afdm_blocks.runtime import Frames

#: The version of the `afdm` keys. A reader refuses a later one.
VERSION = 1


class RecordingSink(EncodingSink):
    """Writes a SigMF pair or archive, a WAV file, or a raw file with NAME.EXT.sigmf-meta beside it.

    Samples go to a .part file that takes the recording's name at the end, so a run that fails
    never replaces an earlier recording.

    Args:
        path: Its extension picks the format.
        datatype: SigMF's name for the sample format: by default the one that the extension
            means, 16 bits for WAV, and otherwise cf32_le.
        sample_rate: In Hz, for samples without a sample_rate tag. With `carrier`, that of the
            real signal: 48000 by default.
        frequency: The centre frequency in Hz, for the metadata. It overrides a frequency tag.
        carrier: Write a real passband signal centred on this frequency, in Hz.
        overwrite: Replace a recording of the same name.

    >>> import os
    >>> import tempfile
    >>> from afdm_blocks.testing import run_block
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = run_block(RecordingSink(f"{folder}/air.cs16"), [0.5, 0.5j])
    ...     os.path.getsize(f"{folder}/air.cs16")
    8
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        *,
        datatype: str | None = None,
        sample_rate: float | None = None,
        frequency: float | None = None,
        carrier: float | None = None,
        overwrite: bool = False,
    ) -> None:
        self.path = Path(path)
        self.overwrite = overwrite
        self._files = files = RecordingFiles.named(self.path)
        wav = self.path.suffix.lower() == ".wav"
        if files.sigmf:
            _sigmf_library()
        elif not (wav or datatype or parse_name(self.path).datatype):
            try:
                check_extension(self.path)
            except ValueError as error:
                raise ValueError(f"cannot write {path}: {error}") from None
        if files.meta is None and self.path.suffix.lower() != ".sigmf":
            raise ValueError(f"cannot write the compressed archive {path}: use .sigmf")
        super().__init__(self.path, datatype, sample_rate, carrier, wav)
        if wav and frequency is not None:
            raise ValueError(f"{path} has no metadata to hold a frequency: use SigMF or a raw file")
        frequency = options.hertz("frequency", frequency)
        self._metadata = MetadataWriter(self._datatype.name, self._sample_rate, frequency)
        self._check_targets()
        self._part: IO[bytes] | None = None

    def start(self) -> None:
        self._check_targets()
        self._part = _part_of(self._files.data).open("xb")

    def flush(self) -> None:
        super().flush()
        self._finish(complete=True)

    def close(self) -> None:
        self._finish(complete=False)

    def report(self) -> Mapping[str, Any]:
        return {"samples": self._metadata.samples, **super().report()}

    def _write(self, frames: Frames, data: bytes) -> None:
        assert self._part is not None, "start() comes first"
        self._metadata.add(frames)
        self._part.write(data)

    def _existing(self) -> list[Path]:
        targets = (self._files.data, None if self._wav else self._files.meta)
        return [target for target in targets if target is not None and os.path.lexists(target)]

    def _check_targets(self) -> None:
        folder = self.path.parent
        if not folder.is_dir():
            raise ValueError(f"cannot write {self.path}: make the folder {folder} first")
        if not os.access(folder, os.W_OK):
            raise ValueError(f"cannot write {self.path}: choose a folder that you may write to")
        for target in self._existing():
            if not target.is_file():
                raise ValueError(f"{target} is not a regular file: choose another name")
            if not self.overwrite:
                raise ValueError(f"{target} exists: choose another name, or add ?overwrite=1 to it")

    def _finish(self, complete: bool) -> None:
        file, self._part = self._part, None
        if file is None:
            return
        with file:
            if self._wav and self._metadata.samples:
                file.seek(0)
                file.write(self._wav_header(self._metadata.samples))
        part = Path(file.name)
        if not self._metadata.samples:
            part.unlink()
        elif not self._existing() or (complete and self.overwrite):
            self._publish(part)
        elif complete:
            raise FileExistsError(f"{self.path} appeared during the run: the samples are in {part}")

    def _publish(self, part: Path) -> None:
        files = self._files
        if self._wav:
            part.replace(files.data)
            return
        if files.sigmf:
            recording = _sigmf_library().SigMFFile(metadata=self._metadata.document(None))
            recording.validate()
            text = recording.dumps()
        else:
            text = json.dumps(self._metadata.document(files.data.name), indent=4)
        metadata = f"{text}\n".encode()
        packed = _part_of(files.meta or files.data)
        try:
            if files.meta is None:
                write_archive(packed, files.data.stem, metadata, part)
                packed.replace(files.data)
                part.unlink()
            else:
                packed.write_bytes(metadata)
                part.replace(files.data)
                packed.replace(files.meta)
        finally:
            packed.unlink(missing_ok=True)


def _sigmf_library() -> Any:
    """The `sigmf` package, or ValueError that says how to get it."""
    try:
        import sigmf
    except ImportError:
        raise ValueError(
            'writing SigMF needs the sigmf library: run pip install ".[sigmf]" '
            "in the afdm-blocks folder, or use a raw file such as .cf32"
        ) from None
    return sigmf


def _part_of(target: Path) -> Path:
    return target.with_name(f"{target.name}.{secrets.token_hex(4)}.part")


class MetadataWriter:
    """Starts a capture segment wherever the tags change or the sample numbers jump."""

    def __init__(
        self, datatype: str, sample_rate: float | None, frequency: float | None = None
    ) -> None:
        self.samples = 0
        self._datatype = datatype
        self._default_rate = sample_rate
        self._given_frequency = frequency
        self._rate: float | None = None
        self._frequency: float | None = None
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
        tagged = options.hertz("the tag frequency", frames.tags.get("frequency"))
        frequency = self._given_frequency or tagged or self._frequency
        changes: dict[str, Any] = {}
        air = frames.tags.get("air")
        if air is not None and (text := options.air_json(air)) != self._air:
            changes["afdm:air"], self._air = json.loads(text), text
        if frames.tags.get("discontinuity"):
            changes["afdm:discontinuity"] = True
        if changes or frames.index != self._expected or frequency != self._frequency:
            place = {"core:sample_start": self.samples, "core:global_index": frames.index}
            # In SigMF, no key carries over from one capture to the next.
            settings = {} if self._air is None else {"afdm:air": json.loads(self._air)}
            tuning = {} if frequency is None else {"core:frequency": frequency}
            self._captures.append(place | tuning | settings | changes)
        self._rate, self._frequency, self._expected = rate, frequency, frames.stop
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

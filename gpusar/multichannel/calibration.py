"""Channel errors, as found from the clutter, and their file."""

import json
from dataclasses import dataclass, field, fields
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from gpusar.model import InputError
from gpusar.model.files import reading, replacing

_FORMAT, _FORMAT_VERSION = "gpusar-calibration", 1


@dataclass(frozen=True, kw_only=True, eq=False)
class Calibration:
    """doppler, log_response: the table [frequency, channel] that `response` interpolates.

    delays: seconds by which each channel's echoes come later than the reference's.
    chi_square: the misfit of the model; near 1 when it explains the data. predicted_error: in phase, radians RMS.
    order: of the polynomial in Doppler that the data supported. snr: clutter over noise, as a power ratio.
    """

    method: str
    offsets: np.ndarray
    doppler: np.ndarray = field(repr=False)
    log_response: np.ndarray = field(repr=False)
    delays: np.ndarray
    chi_square: float
    predicted_error: float
    order: int
    snr: float

    def response(self, doppler: Any) -> np.ndarray:
        """Each channel's complex error [..., channel] at absolute Doppler frequencies; 1 for the reference."""
        frequencies = np.asarray(doppler, float)
        return np.exp(
            np.stack([np.interp(frequencies, self.doppler, column) for column in self.log_response.T], axis=-1)
        )

    def save(self, path: str | PathLike[str]) -> None:
        """As JSON, for `load` on later blocks."""
        content = {item.name: getattr(self, item.name) for item in fields(self)}
        content["log_response"] = np.stack([self.log_response.real, self.log_response.imag])
        for name in ("chi_square", "predicted_error"):  # JSON has no NaN
            content[name] = content[name] if np.isfinite(content[name]) else None
        with replacing(path) as temporary:
            header = {"format": _FORMAT, "format_version": _FORMAT_VERSION}
            temporary.write_text(json.dumps(header | content, default=np.ndarray.tolist))

    @classmethod
    def load(cls, path: str | PathLike[str]) -> "Calibration":
        with reading(Path(path)):
            content = json.loads(Path(path).read_bytes())
            if not isinstance(content, dict) or content.pop("format", None) != _FORMAT:
                raise InputError(f"{path} is not a gpusar calibration; make one with Calibration.save.")
            if (version := content.pop("format_version")) > _FORMAT_VERSION:
                raise InputError(f"{path} has format version {version}, from a newer gpusar; upgrade.")
            for name in ("offsets", "doppler", "log_response", "delays"):
                content[name] = np.array(content[name], float)
                if not np.isfinite(content[name]).all():
                    raise ValueError(f"{name} is not finite")
            for name in ("chi_square", "predicted_error", "snr"):
                content[name] = float("nan" if content[name] is None and name != "snr" else content[name])
            real, imaginary = content.pop("log_response")
            if (
                real.shape != (len(content["doppler"]), len(content["offsets"]))
                or content["delays"].shape != real.shape[1:]
            ):
                raise ValueError("its tables differ in size")
            return cls(log_response=real + 1j * imaginary, **content)

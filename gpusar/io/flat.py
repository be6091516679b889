"""Flat binary samples: a file header, then for each pulse a header and interleaved I and Q."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gpusar.io.containers import Index, StoredArray
from gpusar.io.kinds import MOST_SAMPLES_A_LINE
from gpusar.model import InputError, checks
from gpusar.model.files import reading

DTYPES = ("int8", "uint8", "int16", "uint16", "int32", "uint32", "float32", "float64", "complex64", "complex128")


@dataclass(frozen=True, kw_only=True)
class FlatFormat:
    dtype: str
    samples: int
    byte_order: str = "little"
    header_bytes: int = 0
    pulse_header_bytes: int = 0
    real: bool = False

    def __post_init__(self) -> None:
        checks.one_of("dtype", self.dtype, DTYPES)
        checks.one_of("byte_order", self.byte_order, ("little", "big"))
        checks.whole("header_bytes", self.header_bytes, 0)
        checks.whole("pulse_header_bytes", self.pulse_header_bytes, 0)
        if checks.whole("samples", self.samples) > MOST_SAMPLES_A_LINE:
            raise InputError(f"samples is {self.samples:,}, beyond the limit of {MOST_SAMPLES_A_LINE:,} a pulse.")

    @property
    def element(self) -> np.dtype:
        return np.dtype(self.dtype).newbyteorder("<" if self.byte_order == "little" else ">")

    @property
    def pulse_shape(self) -> tuple[int, ...]:
        return (self.samples,) if self.real or self.element.kind == "c" else (self.samples, 2)

    @property
    def sample_bytes(self) -> int:
        """Of one pulse, without its header."""
        return int(np.prod(self.pulse_shape)) * self.element.itemsize

    @property
    def pulse_bytes(self) -> int:
        return self.pulse_header_bytes + self.sample_bytes

    def decode(self, raw: bytes | bytearray | np.ndarray, *, with_headers: bool = True) -> np.ndarray:
        """Whole pulses as [pulse, sample] or [pulse, sample, 2]."""
        skip = self.pulse_header_bytes if with_headers else 0
        pulses = np.frombuffer(raw, np.uint8).reshape(-1, skip + self.sample_bytes)[:, skip:]
        return np.ascontiguousarray(pulses).view(self.element).reshape(len(pulses), *self.pulse_shape)

    def open(self, path: Path, end: int | None = None) -> StoredArray:
        """`end` is where the samples stop, if that is before the file does."""
        with reading(path):
            size = path.stat().st_size if end is None else min(end, path.stat().st_size)
        pulses, spare = divmod(size - self.header_bytes, self.pulse_bytes)
        if pulses < 1 or spare:
            raise InputError(
                f"{path} is truncated, or samples, dtype or a header size is wrong: its {size:,} bytes are not "
                f"{self.header_bytes} of header and whole pulses of {self.pulse_bytes:,} ({spare:,} are left over)."
            )

        def read(index: Index) -> np.ndarray:
            start, stop, _ = index[0].indices(pulses)
            with reading(path):
                offset = self.header_bytes + start * self.pulse_bytes
                raw = np.fromfile(path, np.uint8, (stop - start) * self.pulse_bytes, offset=offset)
                return self.decode(raw).reshape(stop - start, *self.pulse_shape)[(slice(None), *index[1:])]

        return StoredArray((pulses, *self.pulse_shape), read)

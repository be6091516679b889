"""What every back end offers. `gpusar.backends.numpy` is the plain statement of each operation.

Arrays are C-contiguous and live on the back end's device, unless they are typed as numpy arrays: those are small host
tables. Arguments are checked before they get here.
"""

from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import DTypeLike

from gpusar.backends.lines import Stage
from gpusar.model.arrays import Array

Pipeline = Callable[[Array], Array]


class Backend(Protocol):
    """An array module and a small set of operations. Get one from `select`; only `name` is public."""

    name: str

    @property
    def xp(self) -> Any: ...

    def asarray(self, array: Array, dtype: DTypeLike = np.complex64) -> Array:
        """A numpy or cupy array on this device, C-contiguous, copied only if need be."""

    def free_bytes(self) -> int: ...

    def release(self) -> None:
        """Give cached device memory back, after running out of it."""

    def pipeline_bytes(self, shape: tuple[int, int], stages: Sequence[Stage]) -> int:
        """Memory that `pipeline` needs, with its result and without its input."""

    def pipeline(self, shape: tuple[int, int], stages: Sequence[Stage]) -> Pipeline:
        """Prepare the stages for complex64 blocks of `shape`. Each call returns a new array."""

    def unpack(self, samples: Array, gain: Array, offset: float) -> Array:
        """(I - offset + j (Q - offset)) * gain[pulse] from int8, uint8, int16, uint16 or float32 [pulse, sample, 2]."""

    def multilook(self, image: Array, looks: tuple[int, int]) -> Array:
        """Mean power over whole boxes of `looks`, as float32."""

    def mix_rows(self, block: Array, first: Array, weights: Array) -> Array:
        """A banded matrix product: row i is the sum over t of weights[i, t] * block[first[i] + t]; `first` is int32."""

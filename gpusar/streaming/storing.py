"""A recipe's Zarr store: beginning one, taking one up again, and filling it from a stream."""

import logging
import threading
from dataclasses import replace
from pathlib import Path

import numpy as np

from gpusar.backends import Backend
from gpusar.backends.lines import PACKED_TYPES, Transform, along
from gpusar.imaging.echoes import Echoes
from gpusar.io import zarr_store
from gpusar.io.zarr_store import Store
from gpusar.model import InputError
from gpusar.streaming.engine import Engine, Strip
from gpusar.streaming.feeds import Feed
from gpusar.streaming.figures import Figures
from gpusar.streaming.imager import Imager
from gpusar.streaming.recipe import Recipe
from gpusar.streaming.runner import Runner, Sink

logger = logging.getLogger("gpusar")


def earlier_store(path: Path, fingerprint: str | None, overwrite: bool) -> Store | None:
    """The store to go on with. A `fingerprint` of None stands for pulses that cannot be read again."""
    if not zarr_store.check_destination(path) or overwrite:
        return None
    store = Store(path, writable=True)
    if fingerprint is None or store.attributes["fingerprint"] != fingerprint:
        cause = "a live source cannot resume" if fingerprint is None else "it holds other pulses or settings"
        raise InputError(f"{path} exists, and {cause}. Choose another name, or give --overwrite.")
    return store


def as_stored(recipe: Recipe, store: Store) -> Recipe:
    """With the estimates that the store was begun with."""
    if recipe.offsets is None:
        return recipe.centred_on(store.attributes["acquisition"]["doppler_centroid"])
    from gpusar.multichannel.calibration import from_json

    return replace(recipe, calibration=from_json(store.attributes["calibration"], store.path))


def new_store(path: Path, imager: Imager, fingerprint: str | None) -> Store:
    recipe, blank = imager.recipe, imager.first_strip
    attributes: dict[str, object] = {"fingerprint": fingerprint or ""}
    if recipe.calibration is not None:
        from gpusar.multichannel.calibration import to_json

        attributes["calibration"] = to_json(recipe.calibration)
    if recipe.baseline is not None:
        attributes["baseline"] = vars(recipe.baseline)
    assert blank.acquisition is not None
    frame_spacing = imager.cutter.advance * blank.acquisition.pulse_spacing if blank.algorithm == "loma" else None
    return Store.create(path, blank, attributes, frame_spacing)


class StoredStream:
    """Streams into a store, from where an earlier run of the same pulses stopped."""

    def __init__(
        self, path: Path, recipe: Recipe, backend: Backend, identity: list[object] | None, *, overwrite: bool
    ) -> None:
        self._path, self._backend = path, backend
        self._fingerprint = None if identity is None else recipe.fingerprint(*identity)
        self._store, resume = earlier_store(path, self._fingerprint, overwrite), None
        if self._store is not None:
            recipe, resume = as_stored(recipe, self._store), self._store.resume_point()
            logger.info("Resuming %s after %d strips.", path, resume[0] if resume else 0, extra={"notice": True})
        self.engine = Engine(recipe, backend, resume)

    def warm_up(self) -> None:
        """Compile the kernels now, for a source that will not wait while that is done."""
        backend = self._backend
        for dtype in PACKED_TYPES if backend.name != "numpy" else ():
            block = Echoes(np.zeros((8, 8, 2), dtype)).on(backend)
            backend.multilook(backend.pipeline((8, 8), [along(0, 8, Transform.FORWARD)])(block), (1, 1))

    def run(self, feed: Feed, figures: Figures, stop: threading.Event, *, also: Sink | None = None) -> None:
        """`also` sees each strip once it is stored."""
        engine = self.engine

        def sink(strip: Strip, gaps: list[range]) -> None:
            if self._store is None:
                assert engine.imager is not None
                self._store = new_store(self._path, engine.imager, self._fingerprint)
            self._store.append(strip.number, strip.images, gaps, final=strip.final)
            if also is not None:
                also(strip, gaps)

        Runner(engine, self._backend, figures, stop).run(feed, sink)
        if self._store is None:
            raise InputError(f"Only {engine.pulses} pulses came, too few for an image, so nothing was written.")
        self._store.close(engine.gaps, engine.pulses, complete=figures.state == "finished")

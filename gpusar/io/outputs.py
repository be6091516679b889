"""Writing an image in the format that its suffix names."""

from importlib import import_module
from pathlib import Path

from gpusar.model import Image, InputError, checks
from gpusar.model.files import PathLike, replacing, require_writable

_WRITERS = {".h5": "hdf5", ".hdf5": "hdf5", ".png": "quicklook"}


def check_output(path: Path) -> str:
    """The module that writes `path`. Call it before long work, to fail early."""
    module = _WRITERS[checks.one_of(f"suffix of {path}:", path.suffix.lower(), _WRITERS)]
    require_writable(path)
    return module


def write(path: PathLike, image: Image) -> None:
    """Write .h5 (everything) or .png (a quick look). The file appears whole or not at all."""
    if not isinstance(image, Image):
        raise InputError(f"image is a {type(image).__name__}; give a gpusar.Image.")
    writer = import_module(f"gpusar.io.{check_output(Path(path))}")
    with replacing(path) as temporary:
        writer.write(temporary, image)

"""Care with files: telling what one is, reporting what is wrong with it, and writing one whole or not at all."""

import math
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from gpusar.model import GpusarError, InputError

PathLike = str | os.PathLike[str]

MOST_SAMPLES_A_LINE = 1 << 24
MOST_SAMPLES = 1 << 38

_HDF5 = b"\x89HDF\r\n\x1a\n"
_SIGNATURES = {
    _HDF5: "hdf5",
    b"\x93NUMPY": "npy",
    b"PK\x03\x04": "npz",
    b"MATLAB 7.3": "mat73",
    b"MATLAB": "mat",
    b"CPHD/": "cphd",
    b"NITF0": "nitf",
    b"NSIF0": "nitf",
}


def kind_of(path: Path) -> str:
    """By content: a name from `_SIGNATURES`, "folder", "text" or "binary"."""
    if path.is_dir():
        return "folder"
    with reading(path), path.open("rb") as file:
        head = file.read(2048)
    if not head:
        raise InputError(f"{path} is empty; check that it was copied whole.")
    for signature, kind in _SIGNATURES.items():
        if head.startswith(signature):
            return kind
    if _HDF5 in (head[512:520], head[1024:1032]):
        return "hdf5"
    controls = sum(byte < 9 or 13 < byte < 26 for byte in head.replace(b"\0", b""))
    wide = head.startswith((b"\xff\xfe", b"\xfe\xff", b"\0\0\xfe\xff"))
    return "text" if wide or (controls == 0 and (b"\n" in head or b"\r" in head or b"\0" not in head)) else "binary"


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn whatever a parser raises on a damaged file into one error that names the file."""
    try:
        yield
    except GpusarError:
        raise
    except FileNotFoundError as error:
        raise InputError(f"There is no file {error.filename or path}; check its name and folder.") from error
    except (PermissionError, IsADirectoryError) as error:
        raise InputError(f"Cannot open {path}: {error.strerror}.") from error
    except Exception as error:
        raise InputError(
            f"Cannot read {path}: it is truncated or damaged ({type(error).__name__}: {error}). Copy or save it again."
        ) from error


def require_sane_shape(path: Path, shape: tuple[int, ...]) -> None:
    if math.prod(shape) > MOST_SAMPLES or (len(shape) > 1 and sorted(shape)[-2] > MOST_SAMPLES_A_LINE):
        raise InputError(
            f"{path} claims a shape of {shape}, beyond the limit of {MOST_SAMPLES:,} samples in all and "
            f"{MOST_SAMPLES_A_LINE:,} a line; its header is damaged, or it must be split."
        )


def require_writable(path: Path) -> None:
    if not path.parent.is_dir():
        raise InputError(f"Cannot write {path}: the folder {path.parent} does not exist. Create it first.")
    if path.is_dir():
        raise InputError(f"Cannot write {path}: it is a folder. Give a file name.")
    if not os.access(path.parent, os.W_OK):
        raise InputError(f"Cannot write {path}: the folder is read-only. Choose another.")


@contextmanager
def replacing(destination: PathLike) -> Iterator[Path]:
    """Yield a temporary path that becomes `destination` only if the body finishes."""
    path = Path(os.path.realpath(destination))
    require_writable(path)
    temporary = path.with_name(f".{secrets.token_hex(6)}.partial{path.suffix}")
    try:
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        os.replace(temporary, path)
    except OSError as error:
        raise GpusarError(f"Cannot write {path}: {error.strerror or error}. Any earlier file is untouched.") from error
    finally:
        temporary.unlink(missing_ok=True)

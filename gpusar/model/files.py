"""Care with files: reporting what is wrong with one, and writing one whole or not at all."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from gpusar.model.errors import GpusarError, InputError

PathLike = str | os.PathLike[str]


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn whatever a parser raises on a damaged file into one error that names the file."""
    try:
        yield
    except (GpusarError, Warning):
        raise
    except FileNotFoundError as error:
        raise InputError(f"There is no file {error.filename or path}; check its name and folder.") from error
    except (PermissionError, IsADirectoryError) as error:
        raise InputError(f"Cannot open {path}: {error.strerror}.") from error
    except Exception as error:
        raise InputError(
            f"Cannot read {path}: it is truncated or damaged ({type(error).__name__}: {error}). Copy or save it again."
        ) from error


def require_version(source: object, found: int, supported: int) -> None:
    if int(found) > supported:
        raise InputError(
            f"{source} has format version {found}, and this gpusar reads up to {supported}; upgrade gpusar."
        )


def require_writable(path: Path) -> None:
    if not path.parent.is_dir():
        raise InputError(f"Cannot write {path}: the folder {path.parent} does not exist. Create it first.")
    if path.is_dir():
        raise InputError(f"Cannot write {path}: it is a folder. Give a file name.")
    if not os.access(path.parent, os.W_OK):
        raise InputError(f"Cannot write {path}: the folder is read-only. Choose another.")


@contextmanager
def replacing(destination: PathLike, *, sync: bool = True) -> Iterator[Path]:
    """Yield a temporary path that becomes `destination` only if the body finishes, with `sync` once on the disk."""
    path = Path(os.path.realpath(destination))
    require_writable(path)
    temporary = path.with_name(f".{secrets.token_hex(6)}.partial{path.suffix}")
    try:
        yield temporary
        if sync:
            with temporary.open("rb+") as file:
                os.fsync(file.fileno())
        os.replace(temporary, path)
    except OSError as error:
        raise GpusarError(f"Cannot write {path}: {error.strerror or error}. Any earlier file is untouched.") from error
    finally:
        temporary.unlink(missing_ok=True)

"""Files that appear whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from covary.errors import CovaryError
from covary.stopping import if_stopped


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` if the block finishes, and vanishes otherwise."""
    try:
        if Path(path).exists() and not Path(path).is_file():  # a device or a pipe stays as it is
            with open(path, "wb") as stream:
                yield stream
            return
        target = Path(path).resolve()  # through a link, not over it
        draft = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.part")
        try:
            with if_stopped(draft.unlink):
                with open(draft, "xb") as stream:
                    yield stream
                    stream.flush()
                    os.fsync(stream.fileno())
                if target.exists():
                    shutil.copymode(target, draft)
                os.replace(draft, target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise CovaryError(f"Cannot write {path}: {error.strerror or error}.") from error

"""Reading text however it was saved, and writing files whole or not at all."""

from __future__ import annotations

import codecs
import contextlib
import logging
import os
import secrets
import shutil
import stat
from collections.abc import Iterator
from pathlib import Path

from rcoa_nmpc.errors import InputError

PathLike = str | os.PathLike[str]

logger = logging.getLogger(__name__)

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_bytes(path: PathLike, max_bytes: int) -> bytes:
    """The whole file. One that is too large is refused unread, unless it is a pipe."""
    try:
        with open(path, "rb") as stream:
            size = os.fstat(stream.fileno()).st_size
            data = b"" if size > max_bytes else stream.read((size or max_bytes) + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read: {_cause(error)}") from None
    if max(size, len(data)) > max_bytes:
        raise InputError(f"{path}: the file is larger than the limit of {max_bytes / 1e6:g} MB")
    return data


def without_byte_order_mark(data: bytes) -> bytes:
    """Text that marks its encoding, as plain UTF-8. Anything else is left as it is."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding, errors="replace").lstrip("\ufeff").encode()
    return data


def read_text(path: PathLike, max_bytes: int) -> str:
    """The file's text with plain line ends, from UTF-8, UTF-16, UTF-32 or a Windows code page."""
    data = read_bytes(path, max_bytes)
    try:
        text = _decode(data, path)
    except UnicodeError as error:
        raise InputError(f"{path}: the text is damaged or cut short: {error}") from None
    if "\0" in text:
        raise InputError(f"{path}: this is not a text file")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _decode(data: bytes, path: PathLike) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    if data[:2].count(0) == 1:
        return data.decode("utf-16-be" if data[0] == 0 else "utf-16-le")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        # Keys and numbers are ASCII, so the wrong code page can only change a comment or a name.
        logger.warning("%s is not UTF-8, so it is read as Windows-1252; names in it may look wrong", path)
        return data.decode("cp1252", errors="replace")


def check_writable(path: PathLike) -> None:
    """Refuse an output path at once, so that long work is not done for nothing."""
    target = Path(os.path.realpath(path))
    if os.path.isdir(target):
        raise InputError(f"{path}: cannot be written: it is a directory")
    if _is_stream(path):
        return
    existing = next(parent for parent in target.parents if os.path.exists(parent))
    if not existing.is_dir():
        raise InputError(f"{path}: cannot be written: {existing} is not a directory")
    if not os.access(existing, os.W_OK) or (os.path.exists(target) and not os.access(target, os.W_OK)):
        raise InputError(f"{path}: cannot be written: permission denied")


def check_not_input(path: PathLike, source: PathLike, what: str) -> None:
    """Refuse an output path that leads to `source`, an input that the message calls `what`."""
    if os.path.isfile(path) and os.path.isfile(source) and os.path.samefile(path, source):
        raise InputError(f"{path}: cannot be written: it is {what}")


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path, which becomes `path` if the block finishes and is removed if it does not.

    It has the suffix of `path`, for writers that choose a format by it. Missing directories are made.
    """
    check_writable(path)
    target = Path(os.path.realpath(path))
    scratch = target.with_name(f".partial-{secrets.token_hex(6)}{target.suffix}")
    try:
        if _is_stream(path):
            yield Path(path)
            return
        target.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        with open(scratch, "rb") as written:
            os.fsync(written.fileno())
        if target.exists():
            shutil.copymode(target, scratch)
        os.replace(scratch, target)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {_cause(error)}") from None
    finally:
        with contextlib.suppress(OSError):
            scratch.unlink()


def write_atomically(path: PathLike, content: str | bytes) -> None:
    """Write the whole of `content`, text as UTF-8, or leave `path` as it was."""
    with replacing(path) as scratch:
        scratch.write_bytes(content.encode() if isinstance(content, str) else content)


def _is_stream(path: PathLike) -> bool:
    """Whether it is a pipe or a device, which must be written to and never replaced."""
    try:
        mode = os.stat(path).st_mode
    except OSError:
        return False
    return stat.S_ISFIFO(mode) or stat.S_ISCHR(mode)


def _cause(error: Exception) -> str:
    return str(getattr(error, "strerror", None) or error).lower()

"""Compile C once, and keep the result."""

from __future__ import annotations

import contextlib
import ctypes
import hashlib
import logging
import os
import platform
import shlex
import signal
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from contextvars import ContextVar, copy_context
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

LOG = logging.getLogger("rcoa_nmpc")

#: Reordering sums lets loops use vector instructions. NaN and infinity keep their meaning.
FLAGS = (
    "-shared",
    "-fPIC",
    "-fno-math-errno",
    "-fassociative-math",
    "-fno-signed-zeros",
    "-fno-trapping-math",
)
HOST_FLAGS = ("-march=native", "-mcpu=native")


class CompileError(Exception):
    """There is no working C compiler. Callers then run interpreted."""


@dataclass
class _Progress:
    subject: str
    total: int
    reached: set[Path] = field(default_factory=set)
    compiled: int = 0
    lock: threading.Lock = field(default_factory=threading.Lock)


_PROGRESS: ContextVar[_Progress | None] = ContextVar("progress", default=None)
_UNWANTED: ContextVar[threading.Event | None] = ContextVar("unwanted", default=None)
_ON_COMPILE: ContextVar[Callable[[], None]] = ContextVar("on_compile", default=lambda: None)
_LOCKS: dict[Path, threading.Lock] = {}


@contextlib.contextmanager
def compile_progress(subject: str, total: int) -> Iterator[None]:
    """Log how far through its `total` libraries the block has come, whenever one has to be compiled."""
    progress, began = _Progress(subject, total), time.monotonic()
    token = _PROGRESS.set(progress)
    try:
        yield
    finally:
        _PROGRESS.reset(token)
    if progress.compiled:
        LOG.info("%s is ready after %.1f s", subject, time.monotonic() - began)


@contextlib.contextmanager
def compile_meanwhile(*loads: Callable[[], object]) -> Iterator[None]:
    """Once the block has to compile, load on a second core these libraries that it will ask for later.

    It learns of any failure when it does.
    """
    context, ended, waiting = copy_context(), threading.Event(), list(loads)
    context.run(_UNWANTED.set, ended)
    with ThreadPoolExecutor(1, "compiler") as pool:

        def begin() -> None:
            while waiting:
                pool.submit(context.run, waiting.pop(0))

        token = _ON_COMPILE.set(begin)
        try:
            yield
        except BaseException:
            ended.set()
            raise
        finally:
            _ON_COMPILE.reset(token)


def cache_directory() -> Path:
    """$RCOA_NMPC_CACHE, or else `rcoa_nmpc` in the user's cache."""
    if chosen := os.environ.get("RCOA_NMPC_CACHE"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "rcoa_nmpc"


def compiler_name() -> str:
    """$CC, or else `cc`."""
    return os.environ.get("CC") or "cc"


def load_library(
    name: str, recipe: str, options: tuple[str, ...], write: Callable[[], str] | None = None
) -> ctypes.CDLL:
    """Compiled C. `recipe` is the source; or, where that is slow to `write`, any text that changes with it.

    The key covers the recipe, the options, the compiler and the processor.
    """
    compiler, identity = _compiler(compiler_name())
    command = (*compiler, *FLAGS, *options)
    key = hashlib.sha256("\0".join((recipe, *command, identity, _processor())).encode()).hexdigest()
    path = cache_directory() / f"{name}-{key[:24]}.so"
    with _LOCKS.setdefault(path, threading.Lock()):
        is_whole = _is_whole(path)
        _note_progress(name, path, is_whole)
        return _open(path) if is_whole else _build(command, write() if write else recipe, path)


def _note_progress(name: str, path: Path, is_whole: bool) -> None:
    progress = _PROGRESS.get() or _Progress(name, 1)
    with progress.lock:
        progress.reached.add(path)
        if is_whole:
            return
        if not progress.compiled:
            LOG.info("compiling %s (once; kept in %s)", progress.subject, path.parent)
        if progress.total > 1:
            count = len(progress.reached)
            LOG.info("compiling %s (%d of %d)", name, count, max(progress.total, count))
        progress.compiled += 1


def _build(command: tuple[str, ...], source: str, path: Path) -> ctypes.CDLL:
    _ON_COMPILE.get()()
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        scratch = tempfile.TemporaryDirectory(prefix="building-", dir=path.parent)
    except OSError as error:
        _warn_once(f"cannot write to {path.parent} ({error.strerror}), so every start compiles anew")
        with tempfile.TemporaryDirectory() as elsewhere:
            return _open(_compile(command, source, Path(elsewhere) / path.name))
    with scratch as directory:
        # Renaming is atomic, so two starts at once never see half a file.
        _compile(command, source, Path(directory) / path.name).replace(path)
    return _open(path)


def compiler_version() -> str:
    """The first line of it. Raises `CompileError` unless the compiler can build a library that loads."""
    compiler, identity = _compiler(compiler_name())
    with tempfile.TemporaryDirectory() as directory:
        _open(_compile((*compiler, *FLAGS), "#include <math.h>\nint x;", Path(directory) / "probe.so"))
    return identity.partition("\n")[0]


def _compile(command: tuple[str, ...], source: str, output: Path) -> Path:
    done = _run([*command, "-pipe", "-x", "c", "-", "-o", str(output), "-lm"], source)
    if done.returncode != 0:
        raise CompileError(f"{command[0]} failed: {done.stderr.strip()[-500:]}")
    content = output.read_bytes()
    output.write_bytes(content + hashlib.sha256(content).digest())
    return output


def _is_whole(path: Path) -> bool:
    """Whether the checksum at the file's end fits. Loading a library cut short by a power loss crashes."""
    try:
        content = path.read_bytes()
    except OSError:
        return False
    return hashlib.sha256(content[:-32]).digest() == content[-32:]


def _open(path: Path) -> ctypes.CDLL:
    try:
        return ctypes.CDLL(str(path.absolute()))
    except OSError as error:
        raise CompileError(f"cannot load compiled code: {error}") from None


def _run(command: list[str], text: str = "") -> subprocess.CompletedProcess[str]:
    """On a thread that no signal reaches: an interrupt while the child starts would leave it running."""
    if (unwanted := _UNWANTED.get()) is not None:
        return _run_unless(unwanted, command, text)
    with ThreadPoolExecutor(1, "compiler") as pool:
        unwanted = threading.Event()
        try:
            running = pool.submit(_run_unless, unwanted, command, text)
            while wait([running], 0.1).not_done:
                pass  # a signal that another thread took would not end a single long wait
            return running.result()
        finally:
            unwanted.set()


def _run_unless(unwanted: threading.Event, command: list[str], text: str) -> subprocess.CompletedProcess[str]:
    pipe = subprocess.PIPE
    with tempfile.TemporaryFile("w+") as source:  # writing to a pipe could block
        source.write(text)
        source.seek(0)
        try:
            process = subprocess.Popen(
                command, stdin=source, stdout=pipe, stderr=pipe, text=True, start_new_session=True
            )
        except OSError as error:
            raise CompileError(f"no C compiler: cannot run {command[0]!r} ({error.strerror})") from None
    with process:
        while not unwanted.is_set():
            with contextlib.suppress(subprocess.TimeoutExpired):
                output, errors = process.communicate(timeout=0.1)
                return subprocess.CompletedProcess(command, process.returncode, output, errors)
        os.killpg(process.pid, signal.SIGKILL)  # the driver has children of its own
    raise CancelledError


@cache
def _compiler(name: str) -> tuple[tuple[str, ...], str]:
    """The command, with whichever flag for the host's instructions it takes, and its version."""
    command = shlex.split(name)
    identity = _run([*command, "--version"]).stdout
    for flag in HOST_FLAGS:
        if _run([*command, flag, "-Werror", "-fsyntax-only", "-x", "c", "-"], "int x;").returncode == 0:
            return (*command, flag), identity
    return tuple(command), identity


@cache
def _processor() -> str:
    try:
        first = Path("/proc/cpuinfo").read_text().split("\n\n")[0].splitlines()
    except OSError:
        first = [platform.processor()]
    telling = ("model name", "flags", "Features", "CPU part", "CPU implementer")
    return "\n".join([platform.system(), platform.machine(), *(x for x in first if x.startswith(telling))])


@cache
def _warn_once(message: str) -> None:
    LOG.warning(message)


def warn_interpreted(error: CompileError) -> None:
    """Say, once for each cause, that the slow path is in use."""
    _warn_once(f"{error}; running interpreted, which is too slow for a real flight. Install gcc or set CC.")

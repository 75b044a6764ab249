"""Numba's options and cache, in one place.

An `operation` is one instruction of a tape, and a `kernel` is called from Python. Both compile on first use, so a run
compiles only what it needs. The other kinds of function serve those two.
"""

import functools
import hashlib
import os
import re
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import llvmlite.binding
import numba
from numba.core import event
from numba.core.compiler_lock import global_compiler_lock

# Numba's type stubs leave out some of its options and settings.
_njit: Any = numba.njit
config: Any = numba.config

# No fastmath: it breaks tests for NaN, and lets results depend on the instruction set.
_OPTIONS: dict[str, Any] = {"error_model": "numpy"}
_OPERATION = numba.void(numba.types.CPointer(numba.int64), numba.int64)
_PACKAGE = Path(__file__).parent

if hasattr(os, "register_at_fork"):
    # A child forked while another thread compiles would inherit a lock that nobody releases.
    os.register_at_fork(
        before=global_compiler_lock.acquire,
        after_in_parent=global_compiler_lock.release,
        after_in_child=global_compiler_lock._lock._at_fork_reinit,
    )


def leaf(function: Callable[..., Any]) -> Any:
    """A function for other compiled code, inlined there."""
    return _njit(forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)(function)


def spliced(function: Callable[..., Any]) -> Any:
    """Like a leaf, but never compiled on its own, which would compile everything that it calls once more."""
    return _njit(inline="always")(function)


def subroutine(function: Callable[..., Any]) -> Any:
    """A function for other compiled code, too long or too seldom called to inline."""
    return _njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)(function)


class Kernel:
    """A serial function that Python calls and that releases the GIL. Keep to one signature: each one compiles."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        self._compiled: Any = None
        functools.update_wrapper(self, function)

    def __call__(self, *arguments: Any) -> Any:
        if self._compiled is None:
            signature = tuple(numba.typeof(argument) for argument in arguments)

            def build(cache: bool) -> Any:
                dispatcher = _njit(nogil=True, cache=cache, no_cfunc_wrapper=True, **_OPTIONS)(self.function)
                dispatcher.compile(signature)
                return dispatcher

            _compile_once(self, build)
        return self._compiled(*arguments)


class Operation:
    """A tape instruction, `function(at, end)`. See `machine` for its arguments."""

    def __init__(self, function: Callable[..., None]) -> None:
        self.function = function
        self.name = function.__name__
        self._compiled: Any = None

    @property
    def address(self) -> int:
        if self._compiled is None:
            _compile_once(self, lambda cache: numba.cfunc(_OPERATION, cache=cache, **_OPTIONS)(self.function))
        return int(self._compiled.address)

    def assembly(self) -> str:
        """Compile afresh, since cached code cannot be inspected."""
        dispatcher = _njit(_OPERATION, **_OPTIONS)(self.function)
        return str(dispatcher.inspect_asm(dispatcher.signatures[0]))


kernel = Kernel
operation = Operation


@contextmanager
def on_first_compile(notify: Callable[[], None]) -> Iterator[None]:
    """Call `notify` once if anything must be compiled, not merely loaded from the cache, inside the block."""

    class Listener(event.Listener):
        told = False

        def on_start(self, _: Any) -> None:
            if not self.told:
                self.told = True
                notify()

        def on_end(self, _: Any) -> None:
            pass

    with event.install_listener("numba:run_pass", Listener()):
        yield


def _compile_once(target: Kernel | Operation, build: Callable[[bool], Any]) -> None:
    with global_compiler_lock:
        if target._compiled is not None:
            return
        folder = _cache_folder(target.function.__module__)
        if folder is not None:
            # Numba reads this setting when a function is decorated; other users of Numba keep their own.
            setting, config.CACHE_DIR = config.CACHE_DIR, str(folder)
            try:
                target._compiled = build(True)
                return
            except (OSError, EOFError):
                pass  # A full disk or a cut-off cache file costs only time.
            finally:
                config.CACHE_DIR = setting
        target._compiled = build(False)


@functools.cache
def _cache_folder(module: str) -> Path | None:
    """A folder named for the processor and all source that `module` uses: Numba's cache misses edits to a callee."""
    processor = config.CPU_NAME or llvmlite.binding.get_host_cpu_name()
    digest = hashlib.sha256(f"{numba.__version__} {sys.version} {processor} {config.CPU_FEATURES}".encode())
    for path in sorted(_sources(module, set())):
        digest.update(path.read_bytes())
    for root in _cache_roots():
        try:
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            if hasattr(os, "getuid") and root.stat().st_uid != os.getuid():
                continue  # The cache holds code, so it must be our own.
            folder = root / digest.hexdigest()[:16]
            folder.mkdir(exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    return None


def _cache_roots() -> Iterator[Path]:
    if config.CACHE_DIR:
        yield Path(config.CACHE_DIR, "fastdemog")
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    if os.path.isabs(home):
        yield Path(home, "fastdemog")
    try:
        temporary = tempfile.gettempdir()
    except OSError:
        return
    yield Path(temporary, f"fastdemog-{os.getuid() if hasattr(os, 'getuid') else 'cache'}")


def _sources(module: str, found: set[Path]) -> set[Path]:
    path = Path(sys.modules[module].__file__ or "")
    if path not in found:
        found.add(path)
        for name in re.findall(rf"^from ({_PACKAGE.name}\.[\w.]+) import", path.read_text("utf-8"), re.MULTILINE):
            _sources(name, found)
    return found

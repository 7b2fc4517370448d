"""Kernels that compile sooner and keep their machine code, by way of numba's private names.

Importing this fails if those have changed, and operators.jit then makes do with numba.njit.
"""

import hashlib
import multiprocessing
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from operator import attrgetter
from pathlib import Path
from typing import Any

import numba
from numba import types
from numba.core import caching, codegen, compiler, registry, serialize
from numba.core.compiler_lock import global_compiler_lock

# What is used only once a kernel is compiled, when it would be too late to do without.
attrgetter("dumps")(serialize)
attrgetter("_insert", "compile")(registry.CPUDispatcher)
attrgetter("reduce", "rebuild", "check_cachable", "locator")(caching.CompileResultCacheImpl)
attrgetter("CPUCodeLibrary._optimize_final_module", "JITCPUCodegen.magic_tuple")(codegen)
attrgetter("compile_extra")(compiler.Compiler)


def kernel(function: Any, options: dict[str, Any], inline: bool) -> Any:
    """As numba.njit. An `inline` function is compiled only as a part of its callers."""
    options = {"nopython": True, "no_cfunc_wrapper": True, **options}
    if inline:
        options |= {"forceinline": True, "no_cpython_wrapper": True, "_nrt": False}
    pipeline = _ForCallers if inline else compiler.Compiler
    found = _Kernel(function, locals={}, targetoptions=options, pipeline_class=pipeline)
    if not inline and function.__qualname__.isidentifier():  # a nested one may stand for many
        found._cache = _Cache(function)
    return found


class _Kernel(registry.CPUDispatcher):
    """One compilation serves all integer constants, and read-only arrays as well as writable ones.

    So a kernel must write only to arrays that the library made.
    """

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._aliases: set[Any] = set()

    @global_compiler_lock
    def compile(self, given: Any) -> Any:
        given = tuple(map(types.unliteral, given))
        plain = tuple(t.copy(readonly=False) if type(t) is types.Array else t for t in given)
        entry = super().compile(plain)
        if given != plain and given not in self._aliases:
            self._aliases.add(given)
            self._insert([t._code for t in given], entry, False)  # the next call goes straight in
        return entry


class _ForCallers(compiler.Compiler):
    """Leaves it to a function's callers to optimise it and emit it, as they would do again."""

    def compile_extra(self, function: Any) -> Any:
        library = self.state.targetctx.codegen().create_library(function.__qualname__)

        def leave() -> None:
            for f in library._final_module.functions:
                if not f.is_declaration and f.linkage.name == "external":
                    f.linkage = "available_externally"

        library._optimize_final_module = leave
        self.state.library = library
        return super().compile_extra(function)


def _digest(*parts: bytes) -> bytes:
    return hashlib.sha256(b"".join(parts)).digest()


@cache
def _kernel_sources(package: str) -> bytes:
    """A digest of those files of a package that compile anything."""
    folders = getattr(sys.modules.get(package), "__path__", [])
    paths = sorted(path for folder in folders for path in Path(folder).rglob("[!.]*.py"))
    return _digest(*(text for text in map(Path.read_bytes, paths) if b"operators.jit" in text))


@cache
def _explain_the_wait() -> None:
    watched = "ipykernel" in sys.modules or (sys.stderr and sys.stderr.isatty())
    if watched and multiprocessing.parent_process() is None:
        message = "molpde is compiling its kernels. Each takes a moment, on its first use only."
        print(message, file=sys.stderr, flush=True)


class _Cache(caching.NullCache):
    """A file for each signature of a kernel, in the folder that numba chooses.

    numba's own cache watches only the kernel's file, and not those of the kernels that it calls.
    Here a file begins with a digest of all their sources and of its own content, so one that is
    stale, damaged or half written is passed over, and written anew.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = f"{function.__module__}.{function.__name__}"
        self._format: Any = None
        with suppress(RuntimeError, OSError):  # no folder is writable
            found = caching.CompileResultCacheImpl(function)
            packages = "operators", function.__module__.partition(".")[0]
            own = found.locator.get_source_stamp(), numba.__version__, numba.config.BOUNDSCHECK
            self._stamp = _digest(repr(own).encode(), *map(_kernel_sources, packages))
            self._format = found

    def _path(self, signature: Any, codegen: Any) -> Path:
        key = repr((signature, codegen.magic_tuple(), sys.implementation.cache_tag))
        name = f"{self._name}-{_digest(key.encode()).hex()[:16]}.nbc"
        return Path(self._format.locator.get_cache_path(), name)

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        if self._format:
            with suppress(OSError):
                content = self._path(signature, context.codegen()).read_bytes()
                seal, code = content[: len(self._stamp)], content[len(self._stamp) :]
                if seal == _digest(self._stamp, code):
                    return self._format.rebuild(context, pickle.loads(code))
        _explain_the_wait()
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if self._format and self._format.check_cachable(result):
            code = serialize.dumps(self._format.reduce(result))
            with suppress(OSError):  # as on a full disk
                self._path(signature, result.codegen).write_bytes(_digest(self._stamp, code) + code)

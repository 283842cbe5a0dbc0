"""Compiled kernels on disk. Any trouble with them is a miss, and costs only a compilation.

numba's own cache notices changes only in the kernel's file, and its processes race for one index
per kernel. Here each signature has a file of its own, which appears whole or not at all, and
whose name is a hash of all the code and constants that went into it.
"""

import hashlib
import os
import pickle
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np

from sklearn_seq._utils.files import atomic_write


class KernelCache:
    """Stands in for the cache of a numba dispatcher, which `fallback` was before.

    It needs some of numba's private parts. They are imported where an error is only a miss.
    """

    def __init__(self, function: Any, options: dict[str, Any], fallback: Any) -> None:
        self._function, self._options, self._fallback = function, options, fallback

    def __getattr__(self, name: str) -> Any:
        """Whatever else numba asks of a cache is left to its own, which stores nothing."""
        return getattr(self._fallback, name)

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Look in every folder, since an image may hold a warm cache that is read-only."""
        for folder in self._folders():
            with suppress(Exception):
                from numba.core.compiler import CompileResult
                from numba.core.runtime import rtsys

                content = (folder / self._file_name(signature, context.codegen())).read_bytes()
                if hashlib.sha256(content[32:]).digest() == content[:32]:
                    rtsys.initialize(context)  # Loading needs the runtime, but not the compiler.
                    return CompileResult._rebuild(context, *pickle.loads(content[32:]))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Save in the first folder that can be written to, with a checksum before the content."""
        for folder in self._folders():
            with suppress(Exception):
                from numba.core.serialize import dumps

                if compiled.library.has_dynamic_globals:
                    return
                content = dumps(compiled._reduce())
                folder.mkdir(parents=True, exist_ok=True)
                with atomic_write(folder / self._file_name(signature, compiled.codegen)) as file:
                    file.write(hashlib.sha256(content).digest() + content)
                return

    def _folders(self) -> list[Path]:
        """The folder that the user chose for numba; or else the source's, and the user's own."""
        if chosen := getattr(numba.config, "CACHE_DIR", None):
            return [Path(chosen, "sklearn_seq")]
        own = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or "~/.cache"
        source = Path(self._function.__code__.co_filename)
        return [source.with_name("__pycache__"), Path(os.path.expanduser(own), "sklearn_seq")]

    @cached_property
    def _version(self) -> str:
        """A hash of everything but the signature that decides the compiled code."""
        tools = sys.version, numba.__version__, np.__version__
        settings = self._options, numba.config.BOUNDSCHECK, numba.config.OPT
        return _digest([tools, settings, *_ingredients(self._function, set())])

    def _file_name(self, signature: Any, codegen: Any) -> str:
        target = _digest([codegen.magic_tuple(), signature, *_field_names(signature)])
        return f"{self._function.__module__}.{self._function.__name__}-{self._version}-{target}.nbc"


def _ingredients(value: Any, seen: set[int]) -> Iterator[object]:
    """The code and the constants that numba compiles in when a kernel uses `value`."""
    yield getattr(value, "targetoptions", None)
    value = getattr(value, "py_func", None) or getattr(value, "_defn", value)
    if isinstance(value, FunctionType) and value.__module__.startswith("sklearn_seq"):
        yield value.__qualname__, value.__defaults__
        if id(value) not in seen:
            seen.add(id(value))
            yield from _code_ingredients(value.__code__, value.__globals__, seen)
            for cell in value.__closure__ or ():
                yield from _ingredients(cell.cell_contents, seen)
    elif isinstance(value, np.ndarray):
        yield value.dtype, value.shape, value.tobytes()
    elif callable(value) or isinstance(value, ModuleType):
        yield getattr(value, "__name__", None) or str(value), getattr(value, "_fields", None)
    else:
        yield value


def _code_ingredients(code: CodeType, scope: dict[str, Any], seen: set[int]) -> Iterator[object]:
    yield code.co_code, code.co_names, code.co_varnames
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _code_ingredients(constant, scope, seen)
        else:
            yield constant
    for value in (scope[name] for name in code.co_names if name in scope):
        yield from _ingredients(value, seen)
        if isinstance(value, ModuleType) and value.__name__.startswith("sklearn_seq"):
            for name in sorted(vars(value).keys() & code.co_names):
                yield from _ingredients(getattr(value, name), seen)


def _field_names(types: Any) -> Iterator[object]:
    """The text of a signature has the types of a named tuple's fields, but not their names."""
    for kind in types:
        yield getattr(kind, "fields", None)
        yield from _field_names(getattr(kind, "types", ()))


def _digest(parts: list[object]) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]

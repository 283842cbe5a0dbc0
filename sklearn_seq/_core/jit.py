"""The one way in which kernels are compiled.

Signatures are lazy so that read-only arrays work. `fastmath` stays off because it breaks `-inf`.
Division follows numpy: it gives inf or nan and never raises.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit
from numba.core.runtime import rtsys

_Function = TypeVar("_Function", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: _Function) -> _Function:
    """Compile `function` at its first call and keep the result on disk."""
    try:
        dispatcher = njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # No folder is writable, so every process compiles for itself.
        return cast(_Function, njit(**_OPTIONS)(function))
    _load_without_the_compiler(dispatcher)
    return cast(_Function, dispatcher)


def subroutine(function: _Function) -> _Function:
    """Compile `function` into the kernels that call it. Python cannot call it.

    Leaving out the Python entry point saves much of the compile time. Each mix of argument types
    is compiled anew, int32 beside int64 included, so callers of large subroutines pass int64.
    """
    return cast(_Function, njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function))


def _load_without_the_compiler(dispatcher: Any) -> None:
    """Spare a process that only loads compiled code from setting up numba's whole compiler.

    That set-up is half of this library's start-up time, and loading needs only the runtime.
    numba has no public switch for it, so its usual path remains whenever the short one fails.
    """
    cache: Any = getattr(dispatcher, "_cache", None)
    if not hasattr(cache, "load_overload"):
        return
    usual = cache.load_overload

    def load_overload(signature: Any, context: Any) -> Any:
        try:
            rtsys.initialize(context)
            loaded = cache._load_overload(signature, context)
        except (AttributeError, OSError, TypeError):
            loaded = None
        return loaded or usual(signature, context)

    cache.load_overload = load_overload

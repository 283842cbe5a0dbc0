"""The one way in which warnings are issued."""

import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

from sklearn_seq.exceptions import SklearnSeqWarning

_LIBRARIES = {"sklearn_seq", "sklearn", "joblib", "contextlib", "functools"}

Held = list[tuple[str, type[SklearnSeqWarning]]]
_held: ContextVar[Held | None] = ContextVar("held", default=None)


@contextmanager
def held_warnings() -> Iterator[Held]:
    """Collect this thread's warnings and show none, for a caller that fits many times over."""
    held: Held = []
    token = _held.set(held)
    try:
        yield held
    finally:
        _held.reset(token)


def warn_again(held: Held) -> None:
    """Issue warnings that `held_warnings` collected, once the caller knows that they matter."""
    for message, category in held:
        warn(message, category)


def gist(message: str) -> str:
    """What is left of a message without its numbers."""
    return re.sub(r"\d[\d.,]*", "", message)


def warn(message: str, category: type[SklearnSeqWarning]) -> None:
    """Warn at the user's own line, and by default once in each of the user's calls.

    One call may fit many folds, whose messages differ only in their counts. What was shown is
    noted in the frame of that call, and so is forgotten when it returns.
    """
    if (held := _held.get()) is not None:
        held.append((message, category))
        return
    call, user = sys._getframe(0), sys._getframe(1)
    while user.f_back is not None and _module(user).partition(".")[0] in _LIBRARIES:
        call, user = user, user.f_back
    if _module(user) == "inspect":  # Every attribute is being listed, as for a notebook's display.
        return
    if _action(message, category, user) == "default":
        shown = call.f_locals.setdefault("_sklearn_seq_warnings", set())
        if (category, gist(message)) in shown:
            return
        shown.add((category, gist(message)))
    warnings.warn_explicit(message, category, user.f_code.co_filename, user.f_lineno, _module(user))


def _module(frame: FrameType) -> str:
    return frame.f_globals.get("__name__") or ""


def _action(message: str, category: type[Warning], frame: FrameType) -> str:
    """What the user's filters say about this warning."""

    def matches(pattern: re.Pattern[str] | str | None, text: str) -> bool:
        return pattern is None or bool(re.match(pattern, text))

    for action, text, kind, module, line in warnings.filters:
        fits = matches(text, message) and matches(module, _module(frame))
        if fits and issubclass(category, kind) and line in (0, frame.f_lineno):
            return action
    return "default"

"""Progress of a comparison, on standard error."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from numba.core import event


class _CompileNotice(event.Listener):
    """Explains the first pause for compiling, which happens once for each installation."""

    def __init__(self, bar: Any) -> None:
        self.bar, self.is_shown = bar, False

    def on_start(self, _: Any) -> None:
        if not self.is_shown:
            self.is_shown = True
            self.bar.write("Compiling kernels: later runs will start much sooner.", file=sys.stderr)

    def on_end(self, _: Any) -> None:
        """Nothing is to be said."""


@contextmanager
def showing_progress(n_steps: int, verbose: bool) -> Iterator[Callable[[str], None]]:
    """Yield a function to call with the name of each step as it begins."""
    if not verbose:
        yield lambda name: None
        return
    from tqdm.auto import tqdm

    layout = "{desc:<20} {bar:20} {n}/{total} [{elapsed}]"
    with (
        tqdm(total=n_steps, desc="Comparing", bar_format=layout) as bar,
        event.install_listener("numba:compile", _CompileNotice(bar)),
    ):

        def begin(name: str) -> None:
            bar.n += bar.desc != "Comparing"
            bar.set_description_str(f"Comparing: {name}")

        yield begin
        begin("done")

"""Progress of a comparison, on standard error."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from numba.core import event
from tqdm.auto import tqdm


class _CompileNotice(event.Listener):
    """Explains the first pause for compiling, which happens once for each installation."""

    is_shown = False

    def on_start(self, _: Any) -> None:
        if not self.is_shown:
            self.is_shown = True
            tqdm.write("Compiling kernels: later runs will start much sooner.", file=sys.stderr)

    def on_end(self, _: Any) -> None:
        """Nothing is to be said."""


@contextmanager
def showing_progress(n_steps: int, verbose: bool) -> Iterator[Callable[[str], None]]:
    """Yield a function to call with the name of each step as it begins."""
    if not verbose:
        yield lambda name: None
        return
    layout = "{desc:<20} {bar:20} {n}/{total} [{elapsed}]"
    with (
        tqdm(total=n_steps, desc="Comparing", bar_format=layout) as bar,
        event.install_listener("numba:compile", _CompileNotice()),
    ):

        def begin(name: str) -> None:
            bar.n += bar.desc != "Comparing"
            bar.set_description_str(f"Comparing: {name}")

        yield begin
        begin("done")

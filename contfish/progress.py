"""Reports of progress, and the bar that shows them in a terminal or a notebook."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Self

from contfish.errors import InputError

Listener = Callable[[str], None]
"""A function that is told what is going on, in a short phrase, many times a second."""

_WIDTH = 20
_TICK = 0.2  # seconds


class ProgressStep(str):
    """A phrase that also knows which fraction of its stage is `done`."""

    done: float

    def __new__(cls, text: str, done: float) -> Self:
        step = super().__new__(cls, text)
        step.done = min(max(done, 0.0), 1.0)
        return step

    def __reduce__(self) -> tuple[type[Self], tuple[str, float]]:
        return type(self), (str(self), self.done)


@contextmanager
def listening(progress: Listener | bool | None) -> Iterator[Listener | None]:
    """The listener that a verb's argument `progress` stands for: a bar for True, and none for False."""
    if progress is True:
        with bar() as show:
            yield show
    elif callable(progress) or not progress:
        yield progress or None
    else:
        raise InputError(f"progress: expected True, or a function that takes a phrase, not {progress!r}.")


@contextmanager
def bar() -> Iterator[Listener]:
    """A progress bar on one line of standard error, which is left empty. A search of unknown length has a moving block.

    A thread redraws it, so that the clock runs during long steps, and a notebook gets few messages.
    """
    from tqdm import tqdm

    if sys.stderr is None:
        yield lambda text: None
        return
    line = tqdm(total=1, leave=False, dynamic_ncols=True, bar_format="{elapsed}")
    ended, is_terminal, phrase = threading.Event(), sys.stderr.isatty(), "preparing the model"

    def draw() -> None:
        with line.get_lock():
            if isinstance(phrase, ProgressStep):
                line.n, gauge = phrase.done, f"{{percentage:3.0f}}%|{{bar:{_WIDTH}}}|"
            else:
                gauge = f"    |{' ' * (int(line.format_dict['elapsed'] / _TICK) % (_WIDTH - 2)) + '<=>':{_WIDTH}}|"
            line.bar_format = gauge + " {elapsed} {desc}"
            line.set_description_str(phrase)

    def show(text: str) -> None:
        nonlocal phrase
        phrase = text
        if is_terminal:
            draw()

    def tick() -> None:
        while not ended.wait(_TICK):
            draw()

    clock = threading.Thread(target=tick, daemon=True)
    with line:
        draw()
        clock.start()
        try:
            yield show
        finally:
            ended.set()
            clock.join()

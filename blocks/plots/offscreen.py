"""Figures that are only saved, drawn without touching the caller's backend or figures."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from graphs.shared_state import DRAWING


@contextmanager
def off_screen() -> Iterator[None]:
    """Figures that pyplot makes in here need no display, and are closed at the end.

    Switching to Agg and back would not do: matplotlib 3.8 would close every figure, and it fails
    if the caller's backend cannot be loaded.
    """
    from matplotlib import pyplot, rc_context
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    thread, made = threading.current_thread(), list[Figure]()

    def new_figure_manager(number: int, FigureClass: type[Figure] = Figure, **options: Any) -> Any:
        if threading.current_thread() is not thread:
            return usual["new_figure_manager"](number, FigureClass=FigureClass, **options)
        made.append(figure := FigureClass(**options))
        return FigureCanvasAgg.new_manager(figure, number)

    backend_calls = {"new_figure_manager": new_figure_manager, "draw_if_interactive": lambda: None}
    with DRAWING:
        usual = {name: getattr(pyplot, name) for name in backend_calls}
        vars(pyplot).update(backend_calls)
        try:
            with rc_context({"interactive": False}):
                yield
        finally:
            vars(pyplot).update(usual)
            for figure in made:
                pyplot.close(figure)

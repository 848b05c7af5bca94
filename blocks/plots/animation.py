"""A run's network as a film."""

from __future__ import annotations

import base64
import io
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from graphs import draw_snapshot
from graphs.checks import finite_number, whole_number
from graphs.errors import InputError
from graphs.pictures.colours import add_colour_bar
from graphs.pictures.marks import legend_handles
from graphs.pictures.style import SMALL

from ..engine.storage.files import PathLike, atomic_write
from ..experiments.run import Run
from .view import NetworkView, spread_ticks, wants_links

_INCHES, _DPI = (4.5, 4.0), 160
_WIDTH, _HEIGHT = (round(_DPI * side) for side in _INCHES)  # H.264 needs both to be even


def animate(
    run: Run,
    *,
    frames: int = 100,
    fps: float = 5,
    title: str | None = None,
    links: bool = True,
    component: int | None = None,
    **options: Any,
) -> Animation:
    """The network tick by tick, as `plot_snapshot` draws it, on one layout and one colour scale.

    Parameters
    ----------
    run : Run
        What `simulate` gave, or one run of a `Comparison`.
    frames : int, default 100
        The most frames. A run with more steps is thinned to that many ticks, spread evenly from the first to
        the last, and each frame says so.
    fps : float, default 5
        Frames a second, from 0.1 to 50.
    title : str, optional
        Text before each frame's tick or time.
    links : bool, default True
        Whether to draw the links in use, if the run had `links=`.
    component : int, optional
        Which of a node's states gives its colour, from 0. By default the norm of them all does.
    **options
        The `positions`, `limits`, `labels`, `cmap` and `value_label` of `draw_snapshot`.

    Returns
    -------
    Animation
        Nothing is drawn until it is saved or shown.

    Examples
    --------
    >>> import networkx as nx
    >>> from netloop import Problem, animate, simulate
    >>> run = simulate(Problem.from_graph(nx.star_graph(4), radius=1.1), "greedy", actuators=1, steps=9)
    >>> film = animate(run, frames=3)
    >>> film.save("run.gif")
    >>> film.ticks
    (0, 4, 8)
    """
    if not 0.1 <= finite_number("fps", fps) <= 50:
        raise InputError(f"fps must be from 0.1 to 50 frames a second, not {fps}.")
    known = ("positions", "limits", "labels", "cmap", "value_label")
    for name in options:
        if name not in known:
            raise InputError(
                f"animate has no option {name!r}. It takes frames, fps, title, links, component, {', '.join(known)}."
            )
    view = NetworkView(run, component=component, positions=options.pop("positions", None))
    options["links"] = wants_links(links)
    return Animation(
        view, spread_ticks(run, min(whole_number("frames", frames, 1), run.steps)), fps, title, options
    )


def require_format(kind: str) -> None:
    """Raise unless an animation can be written as `kind`, "gif" or "mp4", on this computer."""
    if kind not in ("gif", "mp4"):
        raise InputError(f"An animation cannot be saved as {kind!r}. End the file's name in .gif or .mp4.")
    if kind == "mp4" and not shutil.which("ffmpeg"):
        raise InputError("MP4 needs the program ffmpeg, which is not on PATH. Install it, or ask for a GIF.")


class Animation:
    """What `animate` returns. A notebook shows it inline.

    Attributes
    ----------
    ticks : tuple of int
        The tick of each frame.
    """

    def __init__(
        self, view: NetworkView, ticks: list[int], fps: float, title: str | None, options: dict[str, Any]
    ) -> None:
        self.ticks = tuple(ticks)
        self._view, self._fps, self._title, self._options = view, float(fps), title, options

    def save(self, path: PathLike) -> None:
        """Write a .gif or, through ffmpeg, an .mp4. The file appears whole or not at all.

        Parameters
        ----------
        path : str or path-like
            The file, whose ending gives the format. An .mp4 needs the program ffmpeg on PATH.
        """
        kind = Path(path).suffix.lower().lstrip(".")
        require_format(kind)
        with atomic_write(path) as file:
            file.write(self._gif if kind == "gif" else self._mp4())

    def __repr__(self) -> str:
        return f"<Animation of {self._view.run.steps} steps in {len(self.ticks)} frames>"

    def _repr_html_(self) -> str:
        data = base64.b64encode(self._gif).decode()
        return f'<img alt="{repr(self).strip("<>")}" src="data:image/gif;base64,{data}">'

    def _frames(self) -> Iterator[Any]:
        """Pillow images. The colour bar and the legend are drawn once, and only the panel again."""
        from matplotlib.backends.backend_agg import FigureCanvasAgg
        from matplotlib.figure import Figure
        from PIL import Image

        view, options = self._view, dict(self._options)
        figure = Figure(figsize=_INCHES, dpi=_DPI, facecolor="white")
        figure.set_layout_engine("none")
        canvas = FigureCanvasAgg(figure)
        # Nodes that move have a scale, which needs room.
        ax = figure.add_axes((0.09, 0.14, 0.85, 0.79) if view.track.moves else (0.02, 0.08, 0.93, 0.85))
        scale = view.scale(options.pop("limits", None), options.pop("cmap", None))
        add_colour_bar(scale, [ax], options.pop("value_label", view.value_label))
        options["positions"] = view.track
        linked = options.pop("links")
        keys = legend_handles(
            actuators=bool((view.actuator_homes.nodes < len(view.shown)).any()),
            actuator_edges=bool(len(view.edge_ends)),
            edge_label=view.edge_label,
            trails=any(map(view.trails, self.ticks)),
            sensors=view.run.estimate is not None,
            absent=not all(view.graph.present(tick).all() for tick in self.ticks),
            undefined=bool(np.isnan(view.values).any()),
            links=max(len(view.link_places(tick)) for tick in self.ticks) if linked else 0,
            **{name: any(view.losses(tick)[name] for tick in self.ticks) for name in view.losses(0)},
        )
        figure.legend(handles=keys, loc="lower center", ncols=4, frameon=False, fontsize=SMALL)
        ax.set_axis_off()
        canvas.draw()
        background = canvas.copy_from_bbox(figure.bbox)
        steps, heading = view.run.steps, f"{self._title}, " if self._title else ""
        thinned = f" ({len(self.ticks)} of {steps:,} ticks shown)" if len(self.ticks) < steps else ""
        for tick in self.ticks:
            draw_snapshot(
                view.graph,
                tick,
                values=view.values[tick],
                actuators=view.actuators(tick),
                actuator_edges=view.actuator_edges(tick),
                sensors=view.sensors(tick),
                links=view.links(tick) if linked else (),
                trails=view.trails(tick),
                ax=ax,
                limits=scale.norm,
                cmap=scale.cmap,
                title=f"{heading}{view.moment(tick)}{thinned}",
                colorbar=False,
                legend=False,
                **options | view.losses(tick),
            )
            canvas.restore_region(background)
            figure.draw_artist(ax)
            yield Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
            for artist in [*ax.collections, *ax.patches, *ax.texts, *ax.artists]:
                artist.remove()

    @cached_property
    def _gif(self) -> bytes:
        from PIL import Image

        frames = self._frames()
        first = next(frames)
        # One palette, so that nothing flickers. The colour bar brings every node's colour into it.
        palette = first.quantize(255, Image.Quantize.MAXCOVERAGE)
        colours = np.reshape(palette.getpalette() or [], (-1, 3))
        colours[colours.min(axis=1) >= 250] = 255  # or the page would be off-white
        palette.putpalette(colours.ravel().tolist())
        reduced = (
            frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in chain([first], frames)
        )
        film = io.BytesIO()
        next(reduced).save(
            film,
            "GIF",
            save_all=True,
            append_images=reduced,
            duration=1000 / self._fps,
            loop=0,
            optimize=False,
        )
        return film.getvalue()

    def _mp4(self) -> bytes:
        with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile() as complaints:
            film = Path(folder, "film.mp4")
            source = f"-f rawvideo -pix_fmt rgb24 -s {_WIDTH}x{_HEIGHT} -r {self._fps} -i -"
            command = f"ffmpeg -loglevel error {source} -pix_fmt yuv420p -movflags +faststart".split()
            encoder = subprocess.Popen([*command, str(film)], stdin=subprocess.PIPE, stderr=complaints)
            # If ffmpeg gives up, its own message says more than the broken pipe.
            with suppress(BrokenPipeError), encoder:
                for frame in self._frames():
                    encoder.stdin.write(frame.tobytes())  # type: ignore[union-attr]
            if encoder.wait() or not film.exists():
                complaints.seek(0)
                reason = complaints.read().decode(errors="replace").strip()[-300:]
                raise InputError(f"ffmpeg could not make the MP4 ({reason}). Ask for a GIF instead.")
            return film.read_bytes()

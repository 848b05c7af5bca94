"""Time-varying graphs, the dynamics that they define, and pictures of them."""

from .dynamics.agents import Agents
from .dynamics.matrices import GraphDynamics
from .dynamics.rule import Rule
from .dynamics.rules import RULES, Adjacency, Diffusion, Epidemic
from .dynamics.swing import Swing
from .errors import InputError, NetloopError, TooLargeError
from .pictures.drawing import draw_snapshot, draw_snapshots
from .pictures.layout import layout
from .pictures.style import journal_style
from .power import ieee_grid
from .reading import read_graph, read_log, read_temporal
from .temporal.generators import drifting_weights, failing_edges, rewiring, switching
from .temporal.graph import TimeVaryingGraph
from .temporal.proximity import Proximity

__all__ = [
    "RULES",
    "Adjacency",
    "Agents",
    "Diffusion",
    "Epidemic",
    "GraphDynamics",
    "InputError",
    "NetloopError",
    "Proximity",
    "Rule",
    "Swing",
    "TimeVaryingGraph",
    "TooLargeError",
    "draw_snapshot",
    "draw_snapshots",
    "drifting_weights",
    "failing_edges",
    "ieee_grid",
    "journal_style",
    "layout",
    "read_graph",
    "read_log",
    "read_temporal",
    "rewiring",
    "switching",
]

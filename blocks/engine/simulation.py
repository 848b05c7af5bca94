"""The multi-rate scheduler."""

from __future__ import annotations

import copy
import signal as os_signal
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from typing import Any, NoReturn

from graphs.checks import whole_number
from graphs.errors import InputError, NetloopError, suggest
from graphs.values import by_position

from .block import Context, Contexts, RunStatus
from .errors import BlockError, BrokenOff, CheckpointError, RefusedToStart, WiringError
from .indices import as_index, picked, split_index
from .progress import progress_bar
from .result import Note, Result
from .running.calls import Call, bind_output, bind_update, is_pure, split_outputs
from .running.recording import MOST_IN_MEMORY, Recorder, require_room
from .running.streams import restore_stream, stream_state
from .signals import private_copy
from .storage.checkpoint import Checkpoint, Log, write_checkpoint
from .storage.files import PathLike
from .storage.migration import may_be_new, upgraded
from .wiring import UNSET, Netlist, Node, Port

# For one pattern of due blocks: the output calls, the (append, slot) pairs to log, the update calls.
_Plan = tuple[list[Call], list[tuple[Callable[[Any], None], int]], list[Call]]

_LONGEST_BATCH = 1024  # ticks between two packings of the log
_BATCH_SECONDS = 0.1
_MOST_PLANS = 4096
_BOUND = ("_contexts", "_plans", "_output_calls", "_update_calls")  # what `_bind` makes


class Interrupted(KeyboardInterrupt, BrokenOff):
    """Ctrl-C ended a run.

    Attributes
    ----------
    result : Result
        What was logged until then.
    simulation : Simulation
        The run. It can go on if it ended between two ticks, as it does on the first Ctrl-C in `run`.
    run : Run or None
        Where the run was a regulator's, that run as far as it got.
    runs : Comparison or None
        Where the run was part of a comparison, the runs of it so far.
    """

    def __init__(self, simulation: Simulation) -> None:
        super().__init__(f"Interrupted before tick {simulation.tick}.")
        self.simulation = simulation
        self.result = simulation.result()


class Simulation:
    """One run of a diagram, made by `Diagram.start`. It owns every state and random stream.

    `simulation["block.port"]` is the value that a signal holds now, logged or not. `copy.deepcopy` gives an
    independent twin, which goes on exactly as this run would.
    """

    def __init__(
        self, netlist: Netlist, seed: int, log: Sequence[Any] | None, log_every: int, log_last: int | None
    ) -> None:
        self._netlist = netlist
        self._status = RunStatus(netlist.dt, whole_number("seed", seed, 0))
        self._logged_ticks = self._next_flush = 0
        self._broken = self._interrupted = False

        nodes = netlist.nodes
        self._status.outside = tuple(node.name for node in nodes if hasattr(node.block, "_release"))
        self._rate_of = dict.fromkeys(netlist.inputs, (1, 0))
        self._rate_of.update({name: (node.period, node.offset) for node in nodes for name in node.signals})
        self._rates = sorted(set(self._rate_of.values()) | {(node.period, node.offset) for node in nodes})

        # One flat list holds the states, in the order of the nodes, and then the signals.
        given = {**netlist.inputs, **netlist.constants}
        names = [*self._rate_of, *netlist.constants]
        self._slot = {name: len(nodes) + position for position, name in enumerate(names)}
        self._slots = [None] * len(nodes) + [private_copy(given.get(name, UNSET)) for name in names]
        self._bind()

        self._log_every = every = whole_number("log_every", log_every, 1)
        self._log_last = last = None if log_last is None else whole_number("log_last", log_last, 1)
        with_gaps = {f"{node.name}.{port}" for node in nodes for port in node.block.may_be_nan}
        self._recorders = {
            name: Recorder(self._rate_of[name][1], self._rate_of[name][0], every, last, name in with_gaps)
            for name in self._select(log)
        }
        try:
            for position, node in enumerate(nodes):
                self._start_block(position, node)
            self._check_early_reads()
        except BaseException:
            self.close()
            raise
        # Later entries may be half made, or tied to this run, so an undo and a twin go back to these.
        self._first_caches = [dict(ctx.cache) for ctx in self._contexts]

    def _bind(self) -> None:
        """Give each block a context, and tie its methods to this run's slots."""
        netlist, slots = self._netlist, self._slots
        self._contexts = Contexts(
            Context(each.name, each.period, self._status, each) for each in netlist.places()
        )
        self._plans: dict[tuple[bool, ...], _Plan] = {}
        self._output_calls: dict[Call, Node] = {}
        self._update_calls: dict[Call, Node] = {}
        for position, (node, ctx) in enumerate(zip(netlist.nodes, self._contexts, strict=True)):
            if hasattr(block := node.block, "output"):
                reads = [self._slot[node.sources[port]] for port in node.feedthrough]
                writes = [self._slot[name] for name in node.signals]
                self._output_calls[bind_output(block, ctx, slots, position, reads, writes)] = node
            if hasattr(block, "update"):
                reads = [self._slot[node.sources[port]] for port in block.inputs]
                self._update_calls[bind_update(block, ctx, slots, position, reads)] = node

    def __deepcopy__(self, memo: dict[int, Any]) -> Simulation:
        for node in self._netlist.nodes:
            if getattr(node.block, "_refuses_checkpoints", None):
                raise InputError(
                    f"Block {node.name!r} keeps its state in another program, so the run cannot be copied. "
                    "Start a second run with the same seed."
                )
        memo[id(self._first_caches)] = self._first_caches
        memo[id(self)] = twin = copy.copy(self)
        vars(twin).update(copy.deepcopy({k: v for k, v in vars(self).items() if k not in _BOUND}, memo))
        twin._bind()
        for own, new, cache in zip(self._contexts, twin._contexts, self._first_caches, strict=True):
            (new._rng, new.work), new.cache = copy.deepcopy((own._rng, own.work), memo), dict(cache)
        return twin

    def _undo(self) -> Callable[[], None]:
        """What puts a run that logs nothing back to where it is now, even from the middle of a later tick."""
        status, contexts = self._status, self._contexts
        slots, before = list(self._slots), replace(status, notes=dict(status.notes))
        # A block may change its state in place, but never a signal.
        owned = private_copy([(state, ctx.work) for state, ctx in zip(slots, contexts, strict=False)])
        streams = [ctx._rng and ctx._rng.bit_generator.state for ctx in contexts]

        def undo() -> None:
            self._slots[:] = slots
            vars(status).update(vars(before), notes=dict(before.notes))
            for position, ctx in enumerate(contexts):
                self._slots[position], ctx.work = owned[position]
                ctx.cache = dict(self._first_caches[position])
                if stream := streams[position]:
                    ctx.rng.bit_generator.state = stream
                else:
                    ctx._rng = None
            self._broken, self._logged_ticks = False, before.tick

        return undo

    @property
    def tick(self) -> int:
        """The next tick to run."""
        return self._status.tick

    @property
    def dt(self) -> Fraction:
        """The exact length of a tick in seconds."""
        return self._status.dt

    def step(self, inputs: Mapping[str, Any] | None = None, /, **named: Any) -> dict[str, Any]:
        """Run one tick and return the diagram's outputs. An outside input holds until it is given again.

        Parameters
        ----------
        inputs : mapping, optional
            Values for the diagram's own inputs, by name.
        **named : object
            The same, as keywords.

        Returns
        -------
        dict
            The diagram's own outputs by name, without those that have no value yet.
        """
        self._check_running()
        self._feed({**(inputs or {}), **named})
        self._advance(1)
        self._flush_now_and_then()
        return {name: self[name] for name in self._netlist.outputs if self._peek(name) is not UNSET}

    def _step_outputs(self, inputs: Mapping[str, Any]) -> None:
        """The first half of `step`: compute the tick's outputs. `_step_states` must come next."""
        self._check_running()
        self._feed(inputs)
        self._advance(1, half="outputs")

    def _step_states(self, inputs: Mapping[str, Any]) -> None:
        """The second half: advance the states. An outside input that no output reads may still be given anew."""
        self._feed(inputs)
        self._advance(1, half="states")
        self._flush_now_and_then()

    def run(
        self,
        steps: int,
        *,
        inputs: Mapping[str, Any] | None = None,
        progress: bool | None = None,
        checkpoint: PathLike | None = None,
        checkpoint_seconds: float = 60.0,
    ) -> Result:
        """Run `steps` more ticks, and return everything logged since tick 0.

        Parameters
        ----------
        steps : int
            The number of ticks. A block may end the run sooner.
        inputs : mapping, optional
            For each of the diagram's own inputs, a function of the tick, or a sequence with a value for each of
            these ticks.
        progress : bool, optional
            Whether to show a progress bar. By default one appears on a terminal once a run takes over a second.
        checkpoint : str or path, optional
            A file that is saved after the first ticks, then every `checkpoint_seconds`, on Ctrl-C, and at the end.
        checkpoint_seconds : float, default 60.0
            Seconds of real time between two saves.

        Returns
        -------
        Result
            The logged signals.

        Raises
        ------
        BlockError
            If a block fails.
        Interrupted
            On Ctrl-C.
        """
        self._check_running()
        end = self.tick + whole_number("steps", steps, 0)
        feeds = {
            name: _as_function(name, source, self.tick, steps) for name, source in (inputs or {}).items()
        }
        require_room(self._recorders.values(), steps, [node.block for node in self._netlist.nodes])
        if not feeds:
            self._feed({})
        if checkpoint is not None:
            self._require_savable()
            _ = self._parameters  # taken before the run can change what the user's functions refer to
        bar = progress_bar(total=steps, unit="tick", shown=progress)
        # An early save shows at once whether the state can be saved.
        batch, saved = 1 if checkpoint else 16, -float("inf")
        with bar, self._deferring_interrupts():
            while self.tick < end and not (self._status.stopped or self._interrupted):
                began, first = time.perf_counter(), self.tick
                self._advance(min(batch, end - first), feeds)
                self._flush()
                bar.update(self.tick - first)
                quick = time.perf_counter() - began < _BATCH_SECONDS
                batch = min(2 * batch, _LONGEST_BATCH) if quick else max(batch // 2, 1)
                ending = self.tick == end or self._status.stopped or self._interrupted
                if checkpoint is not None and (ending or time.perf_counter() - saved >= checkpoint_seconds):
                    try:
                        self.save(checkpoint)
                    except (InputError, OSError) as error:
                        self._interrupted = False
                        raise CheckpointError(error, self) from error
                    saved = time.perf_counter()
        if self._interrupted:
            self._interrupted = False
            raise Interrupted(self)
        return self.result()

    def close(self) -> None:
        """End the run, and let the blocks free what they hold, such as an outside simulator."""
        self._status.stopped = self._status.stopped or "it was closed"
        for node, state in zip(self._netlist.nodes, self._slots, strict=False):
            if state is not None and hasattr(node.block, "_release"):
                node.block._release(state)

    def _require_savable(self) -> None:
        for node in self._netlist.nodes:
            if reason := getattr(node.block, "_refuses_checkpoints", None):
                raise InputError(f"Block {node.name!r} cannot be saved. {reason}")

    def save(self, path: PathLike) -> None:
        """Write a checkpoint, from which `Diagram.resume` goes on bit for bit, also in another process.

        Parameters
        ----------
        path : str or path
            The file to write.
        """
        self._require_savable()
        if self._broken:
            self._check_running()
        result, netlist = self.result(), self._netlist
        # A signal that is computed on every tick is never read from an earlier one.
        held = [name for name, rate in self._rate_of.items() if rate != (1, 0) or name in netlist.inputs]
        checkpoint = Checkpoint(
            seed=result.seed,
            tick=self.tick,
            stopped=result.stopped,
            notes=[list(vars(note).values()) for note in result.notes],
            states={node.name: state for node, state in zip(netlist.nodes, self._slots, strict=False)},
            streams={ctx.name: stream_state(ctx.rng) for ctx in self._contexts},
            held={name: value for name in held if (value := self._peek(name)) is not UNSET},
            log_every=self._log_every,
            log_last=self._log_last,
            log={name: Log(result[name], each.seen, each.finite) for name, each in self._recorders.items()},
        )
        write_checkpoint(path, checkpoint, netlist.structure(), self._parameters)

    @classmethod
    def _restored(cls, netlist: Netlist, saved: Checkpoint) -> Simulation:
        run = cls(netlist, saved.seed, list(saved.log), saved.log_every, saved.log_last)
        status = run._status
        status.tick = run._logged_ticks = saved.tick
        status.stopped = saved.stopped
        status.notes = {
            (block, message): Note(block, message, *when) for block, message, *when in saved.notes
        }
        for position, ctx in enumerate(run._contexts):
            if ctx.name in saved.states:
                run._slots[position] = upgraded(ctx.place.block, saved.states[ctx.name], saved.format)
                restore_stream(ctx.rng, saved.streams[ctx.name])
        for name, value in saved.held.items():
            run._slots[run._slot[name]] = value
        for name, log in saved.log.items():
            recorder = run._recorders[name]
            recorder.chunks = [log.values] if len(log.values) else []
            recorder.seen, recorder.finite = log.seen, log.finite
        return run

    @cached_property
    def _parameters(self) -> dict[str, str]:
        return self._netlist.parameters()

    def result(self) -> Result:
        """Everything logged so far.

        Returns
        -------
        Result
            The signals and notes up to the last tick that was run.
        """
        self._flush()
        status = self._status
        return Result(
            {name: recorder.trace() for name, recorder in self._recorders.items()},
            aliases=self._netlist.aliases,
            steps=self._logged_ticks,
            dt=status.dt,
            seed=status.seed,
            notes=self._notes,
            stopped=status.stopped,
            time_unit=self._netlist.time_unit,
        )

    @property
    def _notes(self) -> tuple[Note, ...]:
        """What the blocks have reported so far."""
        return tuple(
            sorted(self._status.notes.values(), key=lambda note: (note.first, note.block, note.message))
        )

    def _position(self, block: str) -> int:
        return [node.name for node in self._netlist.nodes].index(block)

    def _state(self, block: str) -> Any:
        """A copy of the state that a block has now."""
        return private_copy(self._slots[self._position(block)])

    def _is_due(self, block: str) -> bool:
        return self._contexts[self._position(block)].place.last_tick(self.tick) == self.tick

    def _set_state(self, block: str, state: Any) -> None:
        self._slots[self._position(block)] = state

    def __getitem__(self, signal: Any) -> Any:
        """The value that a signal holds now, logged or not."""
        value = self._peek(str(signal))
        if value is UNSET:
            raise InputError(f"{signal} has no value yet. Step until its block has run.")
        return private_copy(value)

    def _advance(
        self, count: int, feeds: Mapping[str, Callable[[int], Any]] | None = None, half: str = ""
    ) -> None:
        status, slots, rates, plans = self._status, self._slots, self._rates, self._plans
        single_rate = rates == [(1, 0)]
        outputs, logs, updates = (
            plans.get((True,)) or self._plan((True,) * len(rates)) if single_rate else ([], [], [])
        )
        call: Call | None = None
        try:
            for tick in range(status.tick, status.tick + count):
                if feeds:
                    call = None
                    self._feed({name: source(tick) for name, source in feeds.items()})
                if not single_rate:
                    due = tuple(
                        [tick >= offset and (tick - offset) % period == 0 for period, offset in rates]
                    )
                    outputs, logs, updates = plans.get(due) or self._plan(due)
                if half:
                    outputs, logs, updates = (outputs, logs, []) if half == "outputs" else ([], [], updates)
                for call in outputs:
                    call()
                for append, slot in logs:
                    append(slots[slot])
                for call in updates:
                    call()
                status.tick = tick if half == "outputs" else tick + 1
                if status.stopped or self._interrupted:
                    break
        except BaseException as error:
            self._logged_ticks = status.tick + (call in self._update_calls)
            if call is None:
                raise
            self._broken = True
            if isinstance(error, KeyboardInterrupt):
                raise Interrupted(self) from None
            self._fail(self._output_calls.get(call) or self._update_calls[call], error)
        self._logged_ticks = status.tick

    def _plan(self, due: tuple[bool, ...]) -> _Plan:
        rates = {rate for rate, is_due in zip(self._rates, due, strict=True) if is_due}
        logged = [name for name in self._recorders if self._rate_of[name] in rates]
        if len(self._plans) >= _MOST_PLANS:
            self._plans.clear()
        self._plans[due] = (
            [call for call, node in self._output_calls.items() if (node.period, node.offset) in rates],
            [(self._recorders[name].pending.append, self._slot[name]) for name in logged],
            [call for call, node in self._update_calls.items() if (node.period, node.offset) in rates],
        )
        return self._plans[due]

    def _start_block(self, position: int, node: Node) -> None:
        block, ctx, slots = node.block, self._contexts[position], self._slots
        writes = [self._slot[name] for name in node.signals]
        try:
            state = block.start(ctx)
            slots[position] = state if is_pure(block) else private_copy(state)
            initial = node.initial
            if initial is UNSET and node.offset and hasattr(block, "initial"):
                initial = block.initial(ctx, slots[position])
            if initial is not UNSET:
                for slot, value in zip(writes, split_outputs(block, initial), strict=True):
                    slots[slot] = private_copy(value)
        except InputError as error:
            raise RefusedToStart(node.name, 0, error, self.result()) from error
        except Exception as error:
            self._fail(node, error)

    def _check_early_reads(self) -> None:
        for node in self._netlist.nodes:
            for port, source in node.sources.items():
                first = self._rate_of.get(source, (1, 0))[1]
                # A block that older diagrams lack must not refuse what they allowed.
                if node.offset < first and self._peek(source) is UNSET and not may_be_new(node.block):
                    raise WiringError(
                        f"{node.name}.{port} reads {source} on tick {node.offset}, before its first tick, {first}. "
                        "Say what it holds until then with add(..., initial=...)."
                    )

    def _select(self, log: Sequence[Any] | None) -> list[str]:
        if log is None:
            return sorted(self._rate_of)
        aliases, chosen = self._netlist.aliases, set()
        for wanted in map(str, [log] if isinstance(log, str | Port) else log):
            if wanted not in self._rate_of and wanted not in aliases:
                wanted = split_index(wanted)[0]  # a signal is logged whole
            wanted = wanted if wanted in self._rate_of else aliases.get(wanted, wanted)
            matches = [n for n in self._rate_of if n == wanted or n.startswith((f"{wanted}.", f"{wanted}/"))]
            if not matches:
                raise WiringError(
                    f"There is no signal {wanted!r} to log. {suggest(wanted, [*self._rate_of, *aliases])}"
                )
            chosen.update(matches)
        return sorted(chosen)

    def _peek(self, name: str) -> Any:
        name = name if name in self._slot else self._netlist.aliases.get(name, name)
        if name not in self._slot and (index := split_index(name)[1]):
            whole = self._peek(split_index(name)[0])
            return whole if whole is UNSET else picked(split_index(name)[0], whole, as_index(index))
        if name not in self._slot:
            raise InputError(f"There is no signal {name!r}. {suggest(name, self._rate_of)}")
        return self._slots[self._slot[name]]

    def _feed(self, values: Mapping[str, Any]) -> None:
        known = self._netlist.inputs
        for name in values:
            if name not in known:
                raise WiringError(f"The diagram has no input {name!r}. {suggest(name, known)}")
        for name in known:
            if name in values:
                self._slots[self._slot[name]] = private_copy(values[name])
            elif self._slots[self._slot[name]] is UNSET:
                raise WiringError(
                    f"Input {name!r} of the diagram has no value. Pass one, or give it a default."
                )

    def _flush_now_and_then(self) -> None:
        if self.tick >= self._next_flush:
            self._flush()
            widest = max((each.row_bytes for each in self._recorders.values()), default=0)
            self._next_flush = self.tick + min(_LONGEST_BATCH, MOST_IN_MEMORY // max(8 * widest, 1))

    def _flush(self) -> None:
        for name, recorder in self._recorders.items():
            if (tick := recorder.flush()) is not None:
                self._status.note(name.rpartition(".")[0], f"{name} is NaN or infinite", tick)
                warnings.warn(f"{name} is NaN or infinite on tick {tick}.", RuntimeWarning, stacklevel=2)

    def _fail(self, node: Node, error: BaseException) -> NoReturn:
        if not isinstance(error, Exception):
            raise error
        raise BlockError(node.name, self.tick, error, self.result()) from error

    def _check_running(self) -> None:
        if self._broken:
            raise NetloopError(
                f"This run broke off inside tick {self.tick} and cannot go on. Start a new one."
            )
        if self._status.stopped:
            raise NetloopError(f"This run has ended ({self._status.stopped}). Start a new one.")

    @contextmanager
    def _deferring_interrupts(self) -> Iterator[None]:
        """Let the first Ctrl-C wait for the end of the tick, so that the states stay consistent."""
        ours = threading.current_thread() is threading.main_thread()
        if not ours or os_signal.getsignal(os_signal.SIGINT) is not os_signal.default_int_handler:
            yield
            return

        def defer(*_: Any) -> None:
            self._interrupted = True
            os_signal.signal(os_signal.SIGINT, os_signal.default_int_handler)

        os_signal.signal(os_signal.SIGINT, defer)
        try:
            yield
        finally:
            os_signal.signal(os_signal.SIGINT, os_signal.default_int_handler)


def _as_function(name: str, source: Any, first: int, steps: int) -> Callable[[int], Any]:
    if callable(source):
        return source
    if not hasattr(source, "__len__") or len(source) < steps:
        raise WiringError(f"Input {name!r} must be a function of the tick, or a sequence of {steps} values.")
    rows = by_position(source)
    return lambda tick: rows[tick - first]

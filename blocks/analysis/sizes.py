"""The number of entries of each signal, from the blocks that know theirs."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from graphs.errors import InputError

from ..engine.errors import WiringError
from ..engine.wiring import Netlist, Node


def signal_sizes(netlist: Netlist, known: Mapping[str, int]) -> dict[str, int]:
    """Blocks such as a sum take any size, and pass it on in both directions. What nothing settles is 1.

    The signals in `known` keep their size, and the blocks that give them say nothing of their inputs.
    """
    nodes = [node for node in netlist.nodes if node.signals and node.signals[0] not in known]
    sizes, inputs = dict(known), {node.name: list(netlist._wired(node).values()) for node in nodes}
    routing = [node for node in nodes if hasattr(node.block, "_port_sizes")]
    fixed = {node.name: own for node in nodes if (own := getattr(node.block, "linear_sizes", None))}
    free = [node for node in nodes if node.name not in fixed and node not in routing]
    sizes |= {node.signals[0]: fixed[node.name][1] for node in nodes if node.name in fixed}

    def ports(node: Node) -> tuple[Sequence[int], Sequence[int]]:
        try:
            return node.block._port_sizes([sizes.get(each, 1) for each in inputs[node.name]])  # type: ignore[attr-defined]
        except InputError as error:
            raise WiringError(f"At block {node.name!r}: {error}") from None

    def settle(backwards: bool) -> None:
        for _ in range(2 * len(nodes) + 2):
            before = dict(sizes)
            for node in free:
                if size := max(sizes.get(each, 0) for each in [*node.signals, *inputs[node.name]]):
                    sizes.update(dict.fromkeys(node.signals, size))
                    sizes.update(
                        {each: size for each in inputs[node.name] if backwards and each not in sizes}
                    )
            for node in routing:
                if getattr(node.block, "sizes", None) or all(each in sizes for each in inputs[node.name]):
                    sizes.update(zip(node.signals, ports(node)[1], strict=True))
            if sizes == before:
                return
        raise WiringError(
            "A loop through a Mux makes its signal longer on every tick. Pick from it on the way round."
        )

    settle(backwards=False)
    for name, own in fixed.items():
        sizes.update({each: own[0] for each in inputs[name] if each not in sizes})
    settle(backwards=True)
    least: dict[str, int] = {}
    for node in routing:  # such as an input that is only picked from
        for signal, size in zip(inputs[node.name], ports(node)[0], strict=True):
            least[signal] = max(least.get(signal, 1), size)
    routed = {signal for node in routing for signal in node.signals}
    for signal in sorted(least, key=lambda each: (each in routed, -least[each])):
        if signal not in sizes:
            sizes[signal] = least[signal]
            settle(backwards=True)
    return dict.fromkeys([*netlist.inputs, *(signal for node in nodes for signal in node.signals)], 1) | sizes

"""Cheaper ways to the same result, which shipped blocks may take where nothing looks in between."""

from collections import Counter

from ...blocks.core.declarations import Feed, is_shipped, role_of
from ...blocks.core.deferred import Deferring
from ...blocks.core.ports import Signal
from .wiring import Node, Nodes, owner


def readers(nodes: Nodes) -> Counter[str]:
    """How many inputs each port feeds."""
    return Counter(source for node in nodes.values() for source in node.inputs.values())


def take_shortcuts(nodes: Nodes, signals: dict[str, Signal], transmitted: str | None, is_all_here: bool) -> None:
    """Let each block choose cheaper inputs, and drop the blocks that it bypasses. No block is swapped for another."""
    as_wired = [source.partition(".") for source in readers(nodes)]
    for node in list(nodes.values()):
        if not is_shipped(type(node.block)):  # a user's subclass gets the inputs that it was given
            continue
        counts, feeds = readers(nodes), {}
        for port, source in node.inputs.items():
            feeder, output = nodes[owner(source)], source.partition(".")[2]
            is_private = counts[source] == 1 and feeder.stage == node.stage and source != transmitted
            read = frozenset(each for name, _, each in as_wired if name == feeder.name)
            feeds[port] = Feed(feeder.name, output, feeder.block, feeder.inputs, is_private, is_all_here, read)
        if cheaper := node.block.shortcuts(feeds):
            node.inputs |= cheaper
            node.block.configure_for({port: signals[source] for port, source in node.inputs.items()})
            still_read = {owner(source) for source in readers(nodes)}
            for name in {feed.name for feed in feeds.values()} - still_read:
                del nodes[name]


def _deferring(node: Node) -> Deferring | None:
    return node.block if isinstance(node.block, Deferring) and is_shipped(type(node.block)) else None


def defer_work(nodes: Nodes, transmitted: str | None, is_all_here: bool) -> set[str]:
    """Let blocks leave their work to their only reader, and return those ports.

    A demodulator moves to the air's stage for that.
    """
    counts, deferred = readers(nodes), set()
    for node in nodes.values():
        reader = _deferring(node)
        source = node.inputs.get(reader.takes_deferred or "") if reader else None
        if source is None or counts[source] > 1 or source == transmitted:
            continue
        feeder = nodes[owner(source)]
        writer = _deferring(feeder)
        if writer is None or source != f"{feeder.name}.{writer.may_defer}":
            continue
        if is_all_here and role_of(feeder.block) == "air" and len(node.inputs) == 1:
            node.stage = feeder.stage
        if node.stage == feeder.stage:
            feeder.placement.defers = True
            deferred.add(source)
    return deferred

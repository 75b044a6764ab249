"""Finding the instructions that a tape needs, and their order."""

import heapq
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

from fastdemog._tape.graph import Block, Graph, Instruction, Node
from fastdemog._tape.loops import Loop

Item = Instruction | Block


class Schedule:
    """For each block that runs, its instructions and inner blocks in order. Checks come as early as they can."""

    def __init__(self, graph: Graph, effects: Sequence[Instruction]) -> None:
        self.graph = graph
        self.carries: dict[Loop, list[Node]] = defaultdict(list)
        #: The order in which a depth-first search finishes items. Following it keeps values short-lived.
        self._rank: dict[Item, int] = {}
        self._search(effects)
        self._rank[graph.replicates] = len(self._rank)
        self._effects = set(effects)
        self._needs: dict[Item, set[Item]] = defaultdict(set)
        self._readers: dict[Node, set[Item]] = defaultdict(set)
        members: dict[Block, list[Item]] = defaultdict(list)
        for item in self._rank:
            members[_home(item)].append(item)
            for node, block in self._reads(item):
                self._depend(item, block, node)
        self._needs[graph.replicates] = set(members[graph.scenarios]) - {graph.replicates}
        self.items = {block: self._order(block, members[block]) for block in [graph.replicates, *members]}

    def _search(self, effects: Sequence[Instruction]) -> None:
        seen: set[Node | Item] = set()
        later: list[Node | Item] = list(reversed(effects))
        while later:
            stack: list[tuple[Node | Item, bool]] = [(later.pop(), False)]
            while stack:
                item, finished = stack.pop()
                if finished and not isinstance(item, Node):
                    self._rank[item] = len(self._rank)
                elif item not in seen:
                    seen.add(item)
                    stack.append((item, True))
                    stack += [(need, False) for need in reversed(list(self._expand(item, later)))]

    def _expand(self, item: Node | Item, later: list[Node | Item]) -> Iterator[Node | Item]:
        if isinstance(item, Node):
            yield from (need for need in (item.base, item.source) if need is not None)
            if isinstance(item.block, Loop) and item in item.block.initial:
                self.carries[item.block].append(item)
                later += [item.block.updates[item], item.block.initial[item], item.block]
            return
        if isinstance(item, Instruction):
            yield from item.inputs
        elif isinstance(item, Loop):
            later += [node for node in (item.finished, item.population) if node is not None]
        if isinstance(_home(item), Loop):
            later.append(_home(item))

    def _reads(self, item: Item) -> Iterator[tuple[Node, Block]]:
        if isinstance(item, Instruction):
            yield from ((node, item.block) for node in item.inputs)
        elif isinstance(item, Loop):
            yield from ((item.initial[carry], item.outside) for carry in self.carries[item])
            if item.finished is not None and item.finished.block is not item:
                yield item.finished, item.outside

    def _depend(self, item: Item, block: Block, node: Node) -> None:
        while block is not node.block:
            if block.parent is None:
                raise RuntimeError("a node is used outside its loop")
            item, block = block, block.parent
        self._readers[node].add(item)
        if node.source is not None:
            self._needs[item].add(node.source)

    def _order(self, block: Block, members: Iterable[Item]) -> list[Item]:
        """An instruction that updates a carry waits for the carry's readers if it can, and so can write in place."""
        rivals: dict[Item, set[Item]] = defaultdict(set)
        if isinstance(block, Loop):
            for carry in self.carries[block]:
                source = block.updates[carry].source
                assert source is not None
                rivals[source] |= self._readers[carry] - {source}
        followers: dict[Item, list[Item]] = defaultdict(list)
        unmet = {item: len(self._needs[item]) for item in members}
        for item in unmet:
            for need in self._needs[item]:
                followers[need].append(item)
        ready = [self._key(item, False) for item, count in unmet.items() if not count]
        heapq.heapify(ready)
        order: dict[Item, None] = {}
        while ready:
            urgency, _, item = heapq.heappop(ready)
            if urgency < 2 and not all(rival in order for rival in rivals.get(item, ())):
                heapq.heappush(ready, self._key(item, True))
                continue
            order[item] = None
            for follower in followers[item]:
                unmet[follower] -= 1
                if not unmet[follower]:
                    heapq.heappush(ready, self._key(follower, False))
        if len(order) < len(unmet):
            raise RuntimeError("a loop depends on its own result")
        return list(order)

    def _key(self, item: Item, waiting: bool) -> tuple[int, int, Item]:
        return 2 if waiting else 0 if item in self._effects else 1, self._rank[item], item


def _home(item: Item) -> Block:
    home = item.block if isinstance(item, Instruction) else item.parent
    assert home is not None
    return home

"""Networks of conductances, on which the 3D multigrid smooths and coarsens.

A diagonal is never stored, since its rounding would be a leak that outweighs the weak links. The
nodes are cut into blocks, whose number does not depend on the threads, and so neither do the bits.
"""

from typing import NamedTuple

from numba import uint64

from flowstretch.common.arrays import Array
from flowstretch.kernels.compiling import inline, kernel

_UNPAIRED = -1
# The most that two groups' own conductances, in series, may exceed the link between them. It bounds
# what a coarse level misses (Notay, 2012), and is 3 in a uniform cubic grid.
_WEAKEST_LINK = 10


class Network(NamedTuple):
    firsts: Array  # of each node's links
    others: Array
    links: Array
    grounds: Array  # each node's conductance to a fixed head


class Groups(NamedTuple):
    of_nodes: Array
    firsts: Array  # of each group's members
    members: Array


@inline
def _span(firsts: Array, index: int) -> range:
    return range(uint64(firsts[index]), uint64(firsts[index + 1]))


@inline
def _outflow(network: Network, node: int, heads: Array) -> float:
    own = heads[node]
    total = network.grounds[node] * own
    for link in _span(network.firsts, node):
        total += network.links[link] * (own - heads[uint64(network.others[link])])
    return float(total)


@kernel
def multiply(
    blocks: Array, spare: Array, ends: Array, network: Network, heads: Array, result: Array
) -> None:
    for block in blocks:
        for node in _span(ends, block):
            result[node] = _outflow(network, node, heads)


@kernel
def sum_conductances(
    blocks: Array, spare: Array, ends: Array, network: Network, outer: float, result: Array
) -> None:
    """A link to another block counts `outer` times."""
    for block in blocks:
        for node in _span(ends, block):
            total = float(network.grounds[node])
            for link in _span(network.firsts, node):
                is_inner = ends[block] <= network.others[link] < ends[block + 1]
                total += network.links[link] * (1.0 if is_inner else outer)
            result[node] = total


@kernel
def relax_from_zero(
    blocks: Array,
    spare: Array,
    ends: Array,
    network: Network,
    inverses: Array,
    load: Array,
    heads: Array,
) -> None:
    """A forward sweep of Gauss and Seidel within each block."""
    for block in blocks:
        first, size = uint64(ends[block]), uint64(ends[block + 1] - ends[block])
        for node in _span(ends, block):
            heads[node] = 0.0
        for node in _span(ends, block):
            total = load[node]
            for link in _span(network.firsts, node):
                other = uint64(network.others[link])
                if other - first < size:
                    total += network.links[link] * heads[other]
            heads[node] = total * inverses[node]


@kernel
def relax_backward(
    blocks: Array,
    spare: Array,
    ends: Array,
    network: Network,
    inverses: Array,
    load: Array,
    heads: Array,
    result: Array,
) -> None:
    """A backward sweep. `result` starts as a copy of `heads`, which other blocks go on reading."""
    for block in blocks:
        first, size = uint64(ends[block]), uint64(ends[block + 1] - ends[block])
        for count in range(size):
            node = first + size - count - uint64(1)
            own = heads[node]
            total = load[node] - network.grounds[node] * own
            for link in _span(network.firsts, node):
                other = uint64(network.others[link])
                head = result[other] if other - first < size else heads[other]
                total += network.links[link] * (head - own)
            result[node] = own + total * inverses[node]


@kernel
def restrict(
    blocks: Array, spare: Array, ends: Array, groups: Groups, load: Array, flows: Array, sums: Array
) -> None:
    """Sum the residual over each group. The blocks are of groups."""
    for block in blocks:
        for group in _span(ends, block):
            total = 0.0
            for member in _span(groups.firsts, group):
                node = uint64(groups.members[member])
                total += load[node] - flows[node]
            sums[group] = total


@kernel
def prolong(
    blocks: Array,
    spare: Array,
    ends: Array,
    of_nodes: Array,
    changes: Array,
    heads: Array,
    copy: Array,
) -> None:
    for block in blocks:
        for node in _span(ends, block):
            heads[node] = copy[node] = heads[node] + changes[uint64(of_nodes[node])]


@kernel
def pair_up(network: Network, conductances: Array, of_nodes: Array) -> int:
    """Give each node a group, with the free neighbor that it is best linked to. Count the groups.

    A node whose good neighbors are all taken joins one of them, as a poor cell joins a channel.
    """
    for node in range(len(of_nodes)):
        of_nodes[node] = _UNPAIRED
    count = 0
    for node in range(len(of_nodes)):
        if of_nodes[node] != _UNPAIRED:
            continue
        free = taken = _UNPAIRED
        best_free = best_taken = 1 / _WEAKEST_LINK
        for link in _span(network.firsts, node):
            other, strength = network.others[link], network.links[link] / conductances[node]
            if of_nodes[other] != _UNPAIRED:
                if strength > best_taken:
                    taken, best_taken = other, strength
            elif other != node:
                strength += network.links[link] / conductances[other]
                if strength > best_free:
                    free, best_free = other, strength
        if free == _UNPAIRED and taken != _UNPAIRED:
            of_nodes[node] = of_nodes[taken]
            continue
        of_nodes[node] = of_nodes[node if free == _UNPAIRED else free] = count
        count += 1
    return count


@kernel
def list_members(groups: Groups) -> None:
    """`groups.firsts` starts as zeros."""
    for group in groups.of_nodes:
        groups.firsts[group] += 1
    for group in range(1, len(groups.firsts)):
        groups.firsts[group] += groups.firsts[group - 1]
    for node in range(len(groups.of_nodes) - 1, -1, -1):
        groups.firsts[groups.of_nodes[node]] -= 1
        groups.members[groups.firsts[groups.of_nodes[node]]] = node


@kernel
def merge(network: Network, groups: Groups, places: Array, merged: Network) -> None:
    """Write the network of the groups. `places` has −1 for each, and is used up."""
    end = merged.firsts[0] = 0
    for group in range(len(places)):
        first, ground = end, 0.0
        for member in _span(groups.firsts, group):
            node = groups.members[member]
            ground += network.grounds[node]
            for link in _span(network.firsts, node):
                other = groups.of_nodes[network.others[link]]
                if other == group:
                    continue
                if places[other] < first:
                    places[other], merged.others[end], merged.links[end] = end, other, 0.0
                    end += 1
                merged.links[places[other]] += network.links[link]
        merged.firsts[group + 1], merged.grounds[group] = end, ground

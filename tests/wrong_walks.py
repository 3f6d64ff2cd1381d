"""Models that a verdict must reject. The benchmark of the verdict uses them too."""

import numpy as np
from scipy.special import ndtri

import flowstretch as fs


class Altered:
    """A walk whose F is changed afterwards."""

    def __init__(self, walk, change):
        self.walk, self.change = walk, change

    def simulate(self, times, *, walkers, seed):
        lines = self.walk.simulate(times, walkers=walkers, seed=seed)
        return lines.assign(F=lines.F.copy(data=self.change(lines.F.values)))


def no_stretching(statistics):
    return Altered(fs.LevyWalk.from_statistics(statistics), lambda F: 0 * F + np.eye(F.shape[-1]))


def twice_the_shear(statistics):
    return Altered(fs.MarkovWalk.from_statistics(statistics), lambda F: F * [[1, 2], [1, 1]])


def cut_tail(statistics):
    """The Lévy walk without speeds below the slowest tenth's, so that ν is 1/2."""
    walk, quantiles = fs.LevyWalk.from_statistics(statistics), statistics.dataset.speed_quantile
    scores = np.maximum(ndtri((np.arange(4000) + 0.5) / 4000), ndtri(0.1))
    parameters = {
        name: getattr(walk, name) for name in ("alpha", "step", "speed_scale", "shear_scale")
    }
    return fs.LevyWalk(np.interp(scores, quantiles.score, quantiles), **parameters)


def with_twice_both_shears(walk):
    return Altered(walk, lambda F: F * [[1, 2, 2], [1, 1, 1], [1, 1, 1]])


def twice_both_shears(statistics):
    """For a while this makes up for the exponential growth that the Lévy walk lacks."""
    return with_twice_both_shears(fs.LevyWalk.from_statistics(statistics))


WRONG_IN_3D = {"no stretching": no_stretching, "twice the shears": twice_both_shears}

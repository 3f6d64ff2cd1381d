"""A walk that joins short traced pieces of streamline, each beginning as the last one ended."""

import math
from collections.abc import Iterator, Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np
import xarray as xr

from flowstretch.common import arguments
from flowstretch.common.arrays import Array
from flowstretch.common.dimensions import in_three_d, is_three_d
from flowstretch.common.metadata import inherited, labelled
from flowstretch.common.seeds import Seed, resolve_seed, stream
from flowstretch.flow.collection import Collection, Flows
from flowstretch.io.netcdf import write_netcdf
from flowstretch.io.paths import FilePath
from flowstretch.kernels import segment_steps
from flowstretch.kernels.segment_steps import DISTANCE, FIRST_LOG_SPEED, INTEGRAL, LOG_SPEED
from flowstretch.kernels.walk_transport import Trips, of_segment_walk
from flowstretch.parameters.sampling import draw_pilot, plan_sampling
from flowstretch.walks.base import (
    Walk,
    new_history,
    padded_cursor,
    write_deformation,
    write_history,
)
from flowstretch.walks.pieces import FEWEST_PIECES, Pieces, PieceSample, default_length, joined

STEPS_PER_SLICE = 2**18
# The walk is valid until one of these makes such a share of a walker's shear integral.
_EDGE_SHARE = 0.1  # the pieces at the edge of the sample
_DRIFT_SHARE = 0.4  # the sample's chance drift
_LEAST_HEADWAY = 3  # in standard errors


def _valid_time(steps: Array, weights: Array) -> float:
    """When the finite sample of pieces starts to show in the stretching.

    After n steps, a walker's shear integral has a size S with S ≈ n·⟨|I|·min(|I|/S, 1)⟩: small
    gains I add up as noise, and large ones singly. Gains beyond the sample would add about as much
    as its largest do, and the sample's mean gain, which the flow's lacks, adds n·⟨I⟩.
    """
    gains = np.abs(steps["gain"])
    if not gains.any():
        return math.inf
    mean = partial(np.average, weights=weights)  # `@` would wake BLAS's threads each time
    at_edge = mean(gains * (gains > gains.max() / 2))
    rate = max(at_edge / _EDGE_SHARE, abs(mean(steps["gain"])) / _DRIFT_SHARE)
    sizes = gains.max() * np.logspace(-12, 6, 55)
    rates = np.array([mean(gains * np.minimum(gains / size, 1)) for size in sizes])
    size = np.exp(np.interp(-np.log(rate), -np.log(rates), np.log(sizes)))
    return float(max(size / rate * mean(steps["duration"]), steps["duration"].max()))


class SegmentWalk(Walk):
    """Short traced pieces of streamline, joined at random. Make one with `from_flow`.

    A piece is followed by one that starts with about the speed V, and the σ/V, with which it ends.
    Within a piece, speed and shear are the flow's own, so the walk needs no model of either.
    Nothing is fitted to elongation.
    """

    _columns: tuple[str, ...] = (
        "time",
        "distance",
        "shear_integral",
        "log_speed",
    )  # as they are saved
    _beyond_support = (
        "stretching depends on pieces rarer than any that was traced; use more pieces, from a "
        "larger flow or from several"
    )

    def __init__(
        self, pieces: Pieces, attrs: Mapping[str, Any], emphasis: Array | float = 1.0
    ) -> None:
        """Join traced pieces into a walk.

        `attrs` must have the `piece_length`. `emphasis` scales each piece's weight, which is how
        the pieces are resampled.
        """
        weights = emphasis / pieces.duration
        self._pieces = pieces
        self._library = joined(pieces, weights, float(attrs["piece_length"]))
        self._step_time = float(np.average(pieces.duration, weights=weights))
        gains = pieces.progress[:, -1].astype(float)
        # Without headway beyond chance, a walker might never reach a plane.
        is_clear = np.sum(gains * weights) > _LEAST_HEADWAY * np.sqrt(
            np.sum((gains * weights) ** 2)
        )
        self._step_gain = float(np.average(gains, weights=weights)) if is_clear else math.nan
        self._supported_time = _valid_time(self._library.steps, weights[self._library.rows])
        self._attrs = {**attrs, "walk": "segment", "pieces": len(weights)}

    @classmethod
    def from_flow(
        cls, flow: Flows, *, length: float | None = None, pieces: int = 50_000, seed: Seed = None
    ) -> "SegmentWalk":
        """Make the walk by tracing short pieces of a flow's open lines.

        Parameters
        ----------
        flow : Flow, Flow3D, or list of Flow
            Several are taken as one ensemble, as in `validate`.
        length : float, optional
            The length of each piece. By default it is 4 λ_c (8 in 3D), or less if a domain has room
            for fewer than half of such pieces.
        pieces : int
            How many pieces to try, in all. Those that leave the data are left out.
        seed : int, optional
            Seeds the positions of the pieces.

        Returns
        -------
        SegmentWalk
            It does not need the flow any more, and can go on far beyond the flow's domain.

        Examples
        --------
        >>> flow = fs.spectral_flow((256, 32), velocity_std=0.2, seed=1)
        >>> walk = fs.SegmentWalk.from_flow(flow, pieces=4000, seed=2)
        >>> walk.simulate([1, 5], walkers=500, seed=3)["speed"].shape
        (500, 2)
        """
        length = None if length is None else arguments.positive("length", length)
        most = arguments.count("pieces", pieces, least=FEWEST_PIECES)
        if is_three_d(flow):
            return in_three_d("walks.SegmentWalk3D")._of_flow(flow, length, most, seed)
        flows, seed, eddy_sizes = Collection(flow), resolve_seed(seed), []
        pooled = None if length is None else PieceSample(length, most)
        for index, each in flows:
            region, rng = each.domain.region, stream(seed, "pieces", index)
            with flows.leaving_out_if_insufficient():
                pilot = draw_pilot(each, region, rng)
                if pooled is None:
                    rough = plan_sampling(each, pilot.starts).correlation_length
                    pooled = PieceSample(default_length(each, region, rough, rng), most)
                pooled = pooled.joined(pooled.of_flow(each, region, pilot.area, rng))
                eddy_sizes.append(each.scales.eddy_size)
        assert pooled is not None
        attrs = {**flows.provenance, "piece_length": pooled.length, "pieces_seed": seed}
        return cls(pooled.part(None)[0], attrs | {"eddy_size": min(eddy_sizes)})

    @property
    def length(self) -> float:
        """The length of each piece."""
        return self._library.length

    @property
    def valid_time(self) -> float:
        """The time up to which the sample of pieces supports the walk. Later ones get a warning."""
        return self._supported_time

    @cached_property
    def _piece_history(self) -> Array:
        history = np.zeros(self._library.nodes.shape)
        segment_steps.integrate_pieces(self._library, history)
        return history

    def _run(self, keys: Array, times: Array, results: dict[str, Array]) -> Iterator[None]:
        samples, cursor = np.empty((len(keys), len(times), 4)), padded_cursor(segment_steps.CURSOR)
        history = new_history(results)
        of_pieces = self._piece_history if len(history) else history
        while not segment_steps.walk(
            self._library, keys, times, cursor, samples, of_pieces, history, STEPS_PER_SLICE
        ):
            yield
        speed = np.exp(samples[..., LOG_SPEED], out=results["speed"])
        results["distance"][:] = samples[..., DISTANCE]
        first_speed = np.exp(samples[:, :1, FIRST_LOG_SPEED])
        write_deformation(results["F"], speed, first_speed, samples[..., INTEGRAL])
        write_history(results, history, first_speed)
        yield

    def _travel(self, trips: Trips) -> Iterator[None]:
        while not of_segment_walk(self._library, self._pieces.progress, trips, STEPS_PER_SLICE):
            yield

    def to_netcdf(self, path: FilePath) -> None:
        """Save the pieces, without the flow. `flowstretch.load` opens them as the same walk."""
        nodes, shear, points, progress = self._pieces
        variables: dict[str, Any] = {
            name: (("piece", "node"), nodes[..., column])
            for column, name in enumerate(self._columns)
        }
        variables["progress"] = ("piece", "node"), progress
        variables["shear"] = ("piece", "end"), shear
        variables |= {name: ("piece", each) for name, each in zip("xyz", points.T, strict=False)}
        write_netcdf(labelled(xr.Dataset(variables), "segment_walk", self._attrs), path)

    @classmethod
    def _from_saved(cls, data: xr.Dataset) -> "SegmentWalk":
        made: type[SegmentWalk] = in_three_d("walks.SegmentWalk3D") if "z" in data else cls
        nodes = np.stack([data[name].values for name in made._columns], axis=-1)
        points = np.column_stack([data[name] for name in "xyz"[: made._dimensions]])
        pieces = Pieces(nodes, data["shear"].values, points, data["progress"].values)
        is_sound = len(nodes) >= FEWEST_PIECES and all(
            np.isfinite(each).all() for each in pieces[:3]
        )
        if not (is_sound and nodes.shape[1] > 1 and (np.diff(data["time"]) > 0).all()):
            raise ValueError("the saved pieces are damaged: some are missing, or go back in time")
        return made(pieces, inherited(data.attrs))

    def __repr__(self) -> str:
        pieces = f"{len(self._pieces.nodes):,} pieces of length {self.length:.4g}"
        return f"<SegmentWalk: {pieces}; valid to t = {self.valid_time:.3g}>"

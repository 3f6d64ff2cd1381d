"""The corners at which unlike cells meet, and what makes even volumes conduct rightly there.

The flow at a corner is singular, as r^γ, so the volumes' error falls only as h^(2γ): hardly at all
where fast cells touch. But that error is made next to the corner, and it goes if the volumes there
conduct more, by a gain that depends on γ and on their shape alone. So the gain is found on a
checkerboard with the same γ, whose exact conductivities along x and y multiply to K₁K₂.
"""

import functools

import numpy as np
from scipy import sparse
from scipy.interpolate import CubicSpline
from scipy.sparse.linalg import splu

from flowstretch.common.arrays import Array
from flowstretch.darcy.flux_balance import twist_weight

# The checkerboards have ln K = ± these. Beyond the last, the gain grows as the contrast's root.
_SPREADS = np.array([0.15, 0.4, 0.8, 1.3, 2, 3, 4.5, 6.5, 9])
_TRIALS = np.linspace(-1, 2.5, 141) ** 3  # of the gain's logarithm, less the corner's sharpness
_MOST_VOLUMES = 32  # along a checkerboard's cell; more would only take longer


def sharpness(log: Array) -> Array:
    """Return −ln sin(γπ/2) at the inner corners of the last two axes. A solid has ln K = −∞.

    It is zero where the flow is not singular: in beds, along a wall, and between two solids.
    """
    cells = log[..., :-1, :-1], log[..., :-1, 1:], log[..., 1:, 1:], log[..., 1:, :-1]
    with np.errstate(invalid="ignore"):
        largest = functools.reduce(np.maximum, cells)
        a, b, c, d = (np.exp(each - largest) for each in cells)
        triples = a * c * (b + d) + b * d * (a + c)
        square = (a + b + c + d) * triples / ((a + b) * (b + c) * (c + d) * (d + a))
    return np.asarray(np.log(square, out=np.zeros(square.shape), where=square > 0) / -2)


def _board(columns: int, rows: int, aspect: float, is_bilinear: bool) -> Array:
    """Return ln K_eff along x for 2 × 2 cells, on (spread, trial gain).

    A cell has `columns` × `rows` volumes, which are `aspect` times as tall as wide.
    """
    node = np.arange((2 * rows + 1) * (2 * columns + 1)).reshape(2 * rows + 1, -1)
    corners = np.stack([node[:-1, :-1], node[:-1, 1:], node[1:, :-1], node[1:, 1:]], axis=2)
    # Each volume dissipates by the steps of ψ along its four edges, less its twist.
    steps = np.array([[-1, 1, 0, 0], [0, 0, -1, 1], [-1, 0, 1, 0], [0, -1, 0, 1], [1, -1, -1, 1]])
    twist = is_bilinear * twist_weight(1, aspect) / aspect
    weights = np.array([aspect / 2, aspect / 2, 0.5 / aspect, 0.5 / aspect, -twist])
    terms = sparse.kron(sparse.eye_array(4 * rows * columns), steps)
    terms = (terms @ sparse.eye_array(node.size, format="csr")[corners.ravel()]).tocsr()
    is_near = (corners == node[rows, columns]) @ (np.ones((4, 5)) if is_bilinear else abs(steps.T))
    near_nodes = node[rows - 1 : rows + 2, columns - 1 : columns + 2].ravel()
    near_terms = terms[:, near_nodes].toarray()
    signs = np.kron([[1, -1], [-1, 1]], np.ones((rows, columns)))[..., None]
    free, found = slice(node[1, 0], node[-1, 0]), []
    for spread in _SPREADS:
        own = np.exp(spread * signs) * weights
        matrix = (terms.T @ sparse.diags_array(own.ravel()) @ terms).tocsc()
        # The flow without a gain, and how it responds to a load on each node near the corner
        psi, responses = np.zeros(node.size), np.zeros((node.size, 9))
        psi[node[-1]], responses[near_nodes] = 1, np.eye(9)
        factors = splu(matrix[free, free])
        psi[free], responses[free] = (
            -factors.solve((matrix @ psi)[free]),
            factors.solve(responses[free]),
        )
        responses[node[[0, -1]]] = 0
        near = near_terms.T * (own * is_near).ravel() @ near_terms
        change = np.expm1(-_TRIALS - np.log(np.cosh(spread)))[:, None, None] * near
        moved = np.linalg.solve(np.eye(9) + responses[near_nodes] @ change, psi[near_nodes])
        dissipation = own.ravel() @ (terms @ psi) ** 2 + np.sum(psi[near_nodes] @ change * moved, 1)
        # The largest trials can leave less than the rounding.
        found.append(np.log(columns / (rows * aspect) / np.maximum(dissipation, 1e-30)))
    return np.array(found)


@functools.lru_cache(maxsize=64)
def _excess_gain(columns: int, rows: int, aspect: float, is_bilinear: bool) -> CubicSpline:
    along_x = _board(columns, rows, aspect, is_bilinear)
    misses = along_x + _board(rows, columns, 1 / aspect, is_bilinear)
    excess = [np.interp(0, each, _TRIALS) for each in misses]
    return CubicSpline(np.log(np.cosh([0, *_SPREADS])), [0, *excess])


def log_gains(sharpness: Array, counts: Array, sides: Array, *, is_bilinear: bool) -> Array:
    """Return the gain's logarithm, for cells of these `counts` of volumes with these `sides`.

    With a bilinear ψ it is for the K of the four volumes at a corner. With finite volumes for the
    head, it is for the conductances of the four faces that meet there.
    """
    columns, rows = np.minimum(counts, _MOST_VOLUMES).astype(int).tolist()
    excess = _excess_gain(columns, rows, float(sides[1] / sides[0]), is_bilinear)
    return np.asarray(sharpness + excess(np.minimum(sharpness, excess.x[-1])))

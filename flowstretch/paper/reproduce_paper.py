"""`reproduce_paper`: every figure, with its data, and a table of the claims."""

from pathlib import Path

import xarray as xr
from numpy.typing import ArrayLike

from flowstretch.common import arguments
from flowstretch.common.metadata import labelled
from flowstretch.common.progress import progress_bar
from flowstretch.common.seeds import Seed, resolve_seed
from flowstretch.io.netcdf import write_netcdf
from flowstretch.io.paths import FilePath
from flowstretch.paper.beyond import density, exponents, spectrum
from flowstretch.paper.claims import Claim, Settings
from flowstretch.paper.letter import stretching, strips
from flowstretch.paper.supplement import supplement
from flowstretch.theory.exponents import checked_beta

# Each part, and its rough share of the time
_PARTS = (
    (strips, 2),
    (stretching, 85),
    (supplement, 4),
    (exponents, 6),
    (spectrum, 3),
    (density, 5),
)


def _table(claims: list[tuple[str, Claim]]) -> xr.Dataset:
    columns = {
        name: ("claim", [getattr(claim, name) for _, claim in claims])
        for name in ("statement", "predicted", "measured", "allowed", "holds", "kind", "time")
    }
    columns["finding"] = "claim", [claim.finding * (not claim.holds) for _, claim in claims]
    return xr.Dataset(columns | {"part": ("claim", [part for part, _ in claims])})


def reproduce_paper(
    out: FilePath,
    *,
    quick: bool = False,
    alpha: float = 2,
    betas: ArrayLike = (1.5, 2.5, 3.5, 4.5),
    seed: Seed = None,
    overwrite: bool = False,
) -> xr.Dataset:
    """Draw the paper's figures and three more, and check its claims against exact theory.

    Parameters
    ----------
    out : str or Path
        A folder. Each figure is written as PNG and PDF, beside its data as NetCDF.
    quick : bool
        Use fewer walkers, and stop at t = 1e4 and not 1e5.
    alpha : float
        α = 3 − α̂ of the walks in Figure 2.
    betas : (k,) array
        The values of β in Figure 2, one for each curve.
    seed : int, optional
        Seeds the walkers, and the flow of Figure 1.
    overwrite : bool
        Whether to replace the results of an earlier run in `out`.

    Returns
    -------
    Dataset
        On `claim`: `statement`, `predicted`, `measured`, the `allowed` difference, and `holds`. A
        claim on a whole curve shows the `time` at which it fails worst, or else the one with the
        loosest allowance. `kind` is "simulation", "tracer", or "theory" where nothing is simulated.
        `finding` describes an approximation that fails. It is saved as claims.nc.

    Examples
    --------
    >>> claims = fs.reproduce_paper("paper", quick=True, betas=[2.5], seed=1)
    >>> print(claims["holds"].values.all())
    True
    """
    from flowstretch.plot.paper import FIGURES  # matplotlib is slow to import

    shapes = tuple(
        arguments.between("each of betas", checked_beta(b), 1, 30)
        for b in arguments.series("betas", betas)
    )
    size = (5000, 1e4) if arguments.flag("quick", quick) else (40_000, 1e5)
    settings = Settings(
        arguments.between("alpha", alpha, 0.25, 4), shapes, *size, resolve_seed(seed)
    )
    folder = Path(out).expanduser()
    stems = ["claims", *(stem for figures in FIGURES.values() for stem in figures)]
    paths = (folder / f"{stem}.{suffix}" for stem in stems for suffix in ("nc", "png", "pdf"))
    if not overwrite and (earlier := next((path for path in paths if path.exists()), None)):
        raise FileExistsError(f"{earlier} is there already; choose another folder, or overwrite")
    folder.mkdir(parents=True, exist_ok=True)

    claims: list[tuple[str, Claim]] = []
    with progress_bar("paper", sum(share for _, share in _PARTS), delay=0) as bar:
        for part, share in _PARTS:
            bar.set_description(part.__name__)
            data, own = part(settings)
            labelled(data, "figure", data.attrs | settings._asdict())
            for stem, draw in FIGURES[part.__name__].items():
                write_netcdf(data, folder / f"{stem}.nc")
                figure = draw(data)
                figure.savefig(folder / f"{stem}.png", dpi=200)
                figure.savefig(folder / f"{stem}.pdf")
            claims += [(part.__name__, claim) for claim in own]
            bar.update(share)
    table = labelled(_table(claims), "claims", settings._asdict())
    write_netcdf(table, folder / "claims.nc")
    return table

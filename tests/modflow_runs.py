"""Models that MODFLOW 6 itself solves, and the travel times of its own tracker."""

import os
import shutil
import subprocess
import warnings

import numpy as np
import pandas as pd
import pytest

POROSITY = 0.25


def program():
    if not (found := os.environ.get("MF6") or shutil.which("mf6")):
        pytest.skip("MODFLOW 6 is not installed; put mf6 on the path, or name it in $MF6")
    return found


def _run(folder, simulation):
    simulation.write_simulation(silent=True)
    done = subprocess.run([program()], cwd=folder, capture_output=True, text=True, check=False)
    assert "Normal termination" in done.stdout, done.stdout[-2000:]


class Run:
    """A layer or a section, whose arrays are on (y, x), both ascending.

    K is 0 in inactive cells, and `heads` is NaN where the head is free. More packages come from
    `extend`, which is given flopy's module and the model.
    """

    def __init__(
        self, folder, conductivity, heads, dx, dy, *, is_section=False, extend=None, **npf
    ):
        program()
        with warnings.catch_warnings(action="ignore"):
            self._mf6 = mf6 = pytest.importorskip("flopy.mf6")
        self.folder, self.is_section, self.budget = folder, is_section, folder / "model.cbc"
        self.x, self.y = (np.append(0, np.cumsum(each)) for each in (dx, dy))
        shape = np.insert(conductivity.shape, int(is_section), 1)
        conductivity, heads = (each[::-1].reshape(shape) for each in (conductivity, heads))
        self._grid = dict(zip(("nlay", "nrow", "ncol"), shape.tolist(), strict=True))
        self._grid |= {"delr": dx, "idomain": 1 * (conductivity > 0)}
        if is_section:
            self._grid |= {"delc": 1.0, "top": self.y[-1], "botm": self.y[-2::-1]}
        else:
            self._grid |= {"delc": dy[::-1], "top": 1.0, "botm": 0.0}
        with warnings.catch_warnings(action="ignore"):
            simulation = self._simulation(folder)
            solver = {"outer_maximum": 200, "inner_maximum": 500, "linear_acceleration": "BICGSTAB"}
            mf6.ModflowIms(simulation, outer_dvclose=1e-8, inner_dvclose=1e-10, **solver)
            model = mf6.ModflowGwf(simulation, modelname="model", save_flows=True)
            mf6.ModflowGwfdis(model, **self._grid)
            mf6.ModflowGwfic(model, strt=0.5)
            saved = {"save_saturation": True, "save_specific_discharge": True} | npf
            mf6.ModflowGwfnpf(model, k=np.where(conductivity > 0, conductivity, 1), **saved)
            cells = map(tuple, np.argwhere(np.isfinite(heads) & (conductivity > 0)))
            mf6.ModflowGwfchd(model, stress_period_data=[(cell, heads[cell]) for cell in cells])
            files = {"budget_filerecord": "model.cbc", "head_filerecord": "model.hds"}
            mf6.ModflowGwfoc(model, saverecord=[("BUDGET", "ALL"), ("HEAD", "ALL")], **files)
            if extend:
                extend(mf6, model)
            _run(folder, simulation)

    def _simulation(self, folder):
        simulation = self._mf6.MFSimulation(sim_ws=folder, exe_name=program())
        self._mf6.ModflowTdis(simulation)
        return simulation

    def travel_times(self, starts, every_cell=False):
        """Until each particle enters a cell whose head is set, and takes water out."""
        mf6, (x, y), folder = self._mf6, starts.T, self.folder / "tracks"
        column, level = np.searchsorted(self.x, x) - 1, len(self.y) - 1 - np.searchsorted(self.y, y)
        cells = np.insert([level, column], int(self.is_section), 0, axis=0).T.tolist()
        places = np.insert([x, y], 1 if self.is_section else 2, 0.5, axis=0).T.tolist()
        points = [(n, tuple(cells[n]), *places[n]) for n in range(len(starts))]
        with warnings.catch_warnings(action="ignore"):
            simulation = self._simulation(folder)
            model = mf6.ModflowPrt(simulation, modelname="tracks")
            mf6.ModflowPrtdis(model, **self._grid)
            mf6.ModflowPrtmip(model, porosity=POROSITY)
            settings = {"extend_tracking": True, "stop_at_weak_sink": True}
            settings |= {"nreleasepts": len(points), "perioddata": {0: ["FIRST"]}}
            mf6.ModflowPrtprp(model, packagedata=points, coordinate_check_method=None, **settings)
            output = (
                {"track_filerecord": ["tracks.trk"]} if every_cell else {"track_terminate": True}
            )
            mf6.ModflowPrtoc(model, trackcsv_filerecord=["tracks.csv"], **output)
            files = [("GWFHEAD", "../model.hds"), ("GWFBUDGET", "../model.cbc")]
            mf6.ModflowPrtfmi(model, packagedata=files)
            simulation.register_solution_package(mf6.ModflowEms(simulation), [model.name])
            _run(folder, simulation)
        return pd.read_csv(folder / "tracks.csv").groupby("irpt")["t"].max().values

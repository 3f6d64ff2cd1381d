"""Tables of tracks, and the files of MODPATH and of MODFLOW 6."""

import numpy as np
import pandas as pd
import pytest
from modflow_runs import POROSITY, Run

import flowstretch as fs

X, Y, T = [0.5, 1.5, 7.0, 8.0, 9.5], [1.0, 2.0, 3.0, 3.5, 3.0], [0.0, 2.0, 1.0, 2.0, 4.0]
ROWS = list(zip([3, 3, 8, 8, 8], T, X, Y, strict=True))


def lines_of(form, order=(4, 0, 2, 1, 3)):
    return "".join(form.format(*ROWS[at]) + "\n" for at in order)


def modpath_7():
    row = "5 {2:.9E} {3:.9E} 0.5 {1:.9E} 0.1 0.2 0.5 1 1 1"
    first, second = lines_of(row, (0, 1)), lines_of(row, (2, 3, 4))
    head = "MODPATH_PATHLINE_FILE         7         2\n1 0.0 0.0 0.0 0.0\nEND HEADER\n"
    return f"{head}1 1 1 2\n{first}2 2 1 3\n{second}"


FILES = {
    "trackpy": ",y,x,mass,frame,particle\n" + lines_of("0,{3},{2},310.2,{1},{0}"),
    "TrackMate": "LABEL,ID,TRACK_ID,POSITION_X,POSITION_Y,POSITION_Z,POSITION_T,FRAME\n"
    "Label,Spot ID,Track ID,X,Y,Z,T,Frame\n,,,(micron),(micron),(micron),(sec),\n"
    + lines_of("ID{2},{2},{0},{2},{3},0.0,{1},99"),
    "names as text": "track;t [s];x [mm];y [mm]\n" + lines_of("p{0};{1};{2};{3}").replace(".", ","),
    "white space": "# id t (s) x (mm) y (mm)\n" + lines_of("{0} {1} {2} {3}"),
    "MODFLOW 6": "kper,kstp,imdl,iprp,irpt,trelease,t,x,y,z,name\n"
    + lines_of("1,1,1,1,1,{0},{1},{2},{3},0.5,"),
    "MODPATH 7": modpath_7(),
    "MODPATH 7 in time": "MODPATH_TIMESERIES_FILE         7         2\n1 0 0 0 0\nEND HEADER\n"
    + lines_of("1 1 {1} {0} 1 1 5 0.1 0.2 0.5 {2} {3} 0.5 1"),
}


@pytest.mark.parametrize("name", FILES)
def test_each_program_gives_the_same_tracks(name, tmp_path):
    (file := tmp_path / "file.txt").write_text(FILES[name])
    tracks = fs.read(file)
    assert tracks["track"].values.tolist() == [0, 0, 1, 1, 1]
    np.testing.assert_array_equal(tracks[["x", "y", "time"]].to_dataarray(), [X, Y, T])
    assert "z" not in tracks
    units = {"trackpy": "frame", "TrackMate": "s", "names as text": "s", "white space": "s"}
    assert tracks.attrs.get("time_units") == units.get(name)


def test_columns_and_scales(tmp_path):
    (file := tmp_path / "bare.txt").write_text(lines_of("{3} {2} 1 {1} {0}"))
    with pytest.raises(ValueError, match="have no names; give `columns`"):
        fs.read_tracks(file)
    scales = {"frame_interval": 0.5, "pixel_size": 3, "units": ("microns", "s")}
    tracks = fs.read_tracks(file, columns="y,x,-,frame,track", **scales)
    np.testing.assert_allclose([tracks.x / 3, tracks.time / 0.5], [X, T])
    assert tracks.x.attrs["units"] == "um"


def test_a_table_with_units_is_converted_to_those_that_are_asked_for(tmp_path):
    (file := tmp_path / "spots.csv").write_text(FILES["TrackMate"])
    tracks = fs.read_tracks(file, units=("mm", "min"))
    np.testing.assert_allclose([1000 * tracks.x, 60 * tracks.time], [X, T])
    file.write_text(FILES["trackpy"])
    with pytest.raises(ValueError, match="give the `frame_interval` in s"):
        fs.read_tracks(file, units=("mm", "s"))


def test_recordings_that_reuse_their_numbers_are_not_mixed():
    table = pd.DataFrame(ROWS, columns=["particle", "t", "x", "y"])
    both = pd.concat([table.assign(video="a"), table.assign(video="b", x=-table.x)])
    with pytest.raises(ValueError, match="two places"):
        fs.read_tracks(both)
    assert fs.read_tracks(both, columns={"track": ["video", "particle"]}).track.max() == 3


@pytest.mark.parametrize("text", [modpath_7()[:50], modpath_7()[:-30]])
def test_a_pathline_file_that_is_cut_short_is_refused(text, tmp_path):
    (file := tmp_path / "cut.mppth").write_text(text)
    with pytest.raises(ValueError, match="cut short"):
        fs.read_tracks(file)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::flowstretch.FlowstretchWarning")
def test_a_run_of_the_tracker_of_modflow_6(tmp_path):
    conductivity = fs.random_conductivity((120, 40), log_variance=1, spacing=0.25, seed=8).values
    heads = np.full(conductivity.shape, np.nan)
    heads[:, 0], heads[:, -1] = 1, 0
    run = Run(tmp_path, conductivity, heads, *(np.full(n, 0.25) for n in heads.shape[::-1]))
    flow = fs.Flow.from_velocity(fs.read_modflow(run.budget, porosity=POROSITY))
    starts = fs.inject(flow, 500, bounds=(1, 1, 0, 40), seed=9)
    run.travel_times(starts, every_cell=True)
    tracks, binary = (fs.read(tmp_path / "tracks" / name) for name in ("tracks.csv", "tracks.trk"))
    np.testing.assert_allclose(binary.x, tracks.x, rtol=1e-6)
    found, wanted = fs.estimate(tracks), fs.estimate(flow, seed=1)
    assert found.speed_scale.value == pytest.approx(wanted.speed_scale, rel=0.03)
    assert found.correlation_length.value == pytest.approx(wanted.correlation_length, rel=0.1)
    arrivals = (
        fs.breakthrough(tracks, planes=100),
        fs.breakthrough(fs.transport(flow, starts, planes=100)),
    )
    np.testing.assert_allclose(*(each.mean_arrival_time for each in arrivals), rtol=0.01)

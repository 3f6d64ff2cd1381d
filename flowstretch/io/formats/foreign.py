"""Formats that we know and do not read, so that an error can say what a file is."""

import re

_EXPORT = "open it in ParaView, and save it as VTK or CSV"
# A pattern that the file starts with: what it is, and what to do
_FOREIGN = {
    rb"[^\0]*<Xdmf": f"XDMF, which points to data in other files; {_EXPORT}",
    rb"[^\0]*FoamFile\s*\{": "an OpenFOAM field, which has no positions; export it with "
    "foamToVTK, or sample a plane in the raw format",
    rb"#!TDV|#!SZPLT": "a binary Tecplot file; save it as ASCII",
    rb"(?:#[^\n]*\n\s*)*FORMAT\s+type:\s+ensight": f"an EnSight case; {_EXPORT}",
    rb"\$MeshFormat": "a Gmsh mesh; export its view as VTK",
    rb'\(\d{1,2} +["(][^\0]*\(\d+ ': "a Fluent case or data file; export it as ASCII or Tecplot",
    rb"\xd0\xcf\x11\xe0": "an old Excel workbook (.xls); save it as .xlsx or CSV",
    rb"PK\x03\x04.*opendocument": "an OpenDocument file; save it as .xlsx or CSV",
    rb"\x89PNG\r\n|\xff\xd8\xff|GIF8[79]a|%PDF": "a picture; export the numbers behind it, or "
    "give a segmented one to read_pores",
    rb"PAR1|ARROW1": "a Parquet or Arrow table; save it as CSV",
    rb"\x80[\x02-\x05][^\0]": "a Python pickle, which is never loaded; save it with numpy.savez",
    rb"GRIB": "GRIB; convert it to NetCDF",
    rb"\x0e\x03\x13\x01": "HDF4; convert it to NetCDF or HDF5",
    rb"DSAA\s|DSBB|DSRB": "a Surfer grid; save it as an ESRI ASCII raster or GeoTIFF",
    rb"(?i)\s*(?:proj|north|south|east|west):\s": "a GRASS raster; export it with r.out.gdal",
    rb"version https://git-lfs": "a Git LFS pointer, and not the file itself; run git lfs pull",
    rb"(?i)\s*<(?:!doctype html|html)": "a web page, and not the file itself; download that again",
    rb"\s*<\?xml": f"XML of a kind that is not read; {_EXPORT}",
    rb'\s*(?:\[\s*)?\{\s*"': "JSON; save it as CSV, or with numpy.savez",
}


def refuse_foreign(head: bytes) -> None:
    """Raise an error that names the format, if a file's first bytes are those of a foreign one."""
    for mark, what in _FOREIGN.items():
        if re.match(mark, head, re.DOTALL):
            raise ValueError(f"it is {what}")

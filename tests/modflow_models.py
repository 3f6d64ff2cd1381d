"""Small models for the tests: a finite-volume solve, saved as MODFLOW 6 and MODFLOW-2005 do."""

import struct

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve


class Model:
    """Heads are set in the first and last column. Arrays are on (layer, row, column)."""

    def __init__(self, conductivity, delr, delc, heights, source=None):
        self.shape, self.delr, self.delc = conductivity.shape, delr, delc
        heights = np.broadcast_to(heights, self.shape)
        self.top, self.bottoms = heights.sum(axis=0), heights.sum(axis=0) - heights.cumsum(axis=0)
        sizes = np.broadcast_arrays(heights, delc[:, None], delr)
        cells, pairs = np.arange(conductivity.size).reshape(self.shape), []
        for axis, size in enumerate(sizes):
            with np.errstate(divide="ignore"):
                half = size**2 / (2 * conductivity * np.prod(sizes, axis=0))
            here, there = (np.delete(cells, end, axis).ravel() for end in (-1, 0))
            pairs.append((here, there, 1 / (half.flat[here] + half.flat[there]), 0 * here + axis))
        pairs = [np.concatenate(each) for each in zip(*pairs, strict=True)]
        self.here, self.there, conductance, self.axis = (each[pairs[2] > 0] for each in pairs)
        links = sparse.coo_array((conductance, (self.here, self.there)), (cells.size,) * 2).tocsr()
        matrix = sparse.diags_array((links + links.T).sum(axis=1)) - links - links.T
        self.set_heads = cells[..., [0, -1]].ravel()
        free = np.setdiff1d(np.flatnonzero(conductivity), self.set_heads)
        head = np.zeros(cells.size)
        head[cells[..., 0]] = 1
        self.source = source or ("WEL", np.zeros(self.shape))
        drive = self.source[1].ravel() - matrix @ head
        head[free] = spsolve(matrix.tocsr()[free][:, free].tocsc(), drive[free])
        self.flows = conductance * (head[self.here] - head[self.there])
        self.inflows = (matrix @ head)[self.set_heads]
        self.total = self.inflows[self.inflows > 0].sum()

    def onward(self, axis):
        chosen = self.axis == axis
        return np.bincount(self.here[chosen], self.flows[chosen], np.prod(self.shape))

    def save_2005(self, folder, *, compact=True, markers=False, real="f", steps=1):
        layers, rows, columns = self.shape
        lines = [f"{layers} {rows} {columns} 1 4 2", "0 " * layers]
        for array in (self.delr, self.delc, self.top, *self.bottoms):
            lines.append("INTERNAL 1.0 (FREE) -1")
            lines += [" ".join(map(str, row)) for row in np.atleast_2d(array)]
        (folder / "model.dis").write_text("\n".join([*lines, "1.0 1 1.0 SS", ""]))
        heads = np.bincount(self.set_heads, self.inflows, np.prod(self.shape))
        names = "FLOW LOWER FACE", "FLOW FRONT FACE", "FLOW RIGHT FACE"
        terms = {"CONSTANT HEAD": heads, self.source[0]: self.source[1]}
        terms |= {name: self.onward(k) for k, name in enumerate(names) if self.shape[k] > 1}
        records = []
        for step in range(1, steps + 1):
            for name, values in terms.items():
                sizes = columns, rows, -layers if compact else layers
                records.append(struct.pack("<2i16s3i", step, 1, name.rjust(16).encode(), *sizes))
                records += [struct.pack(f"<i3{real}", 1, 1, step, step)] * compact
                records.append((step * values).astype(f"<{real}").tobytes())
        marks = [struct.pack("<i", len(record)) * markers for record in records]
        content = b"".join(mark + each + mark for mark, each in zip(marks, records, strict=True))
        (folder / "model.cbc").write_bytes(content)
        return folder / "model.cbc"

    def save_6(self, folder, origin=(0, 0), degrees=0, saturation=None, crs=None, outlet="CHD"):
        """`outlet` is the term that takes the water out of the last column."""
        size = int(np.prod(self.shape))
        used = np.unique(np.append(self.here, self.there))
        own, other = np.r_[used, self.here, self.there], np.r_[used, self.there, self.here]
        order = np.lexsort((other, own != other, own))
        flows = np.r_[0 * used, -self.flows, self.flows][order]
        variables = dict(zip(("NCELLS", "NLAY", "NROW", "NCOL"), (size, *self.shape), strict=True))
        variables |= {"NJA": len(own), "XORIGIN": 1.0 * origin[0], "YORIGIN": 1.0 * origin[1]}
        variables |= {"ANGROT": 1.0 * degrees, "DELR": self.delr, "DELC": self.delc}
        variables |= {"TOP": self.top, "BOTM": self.bottoms}
        variables |= {"IA": 1 + np.r_[0, np.bincount(own, minlength=size).cumsum()]}
        variables |= {"JA": 1 + other[order], "IDOMAIN": 1 * np.isin(range(size), used)}
        variables |= {"ICELLTYPE": np.full(size, int(saturation is not None))}
        header = ["GRID DIS", f"VERSION {1 + bool(crs)}", f"NTXT {len(variables) + bool(crs)}"]
        header.append("LENTXT 100")
        text, data = "".join(line.ljust(49) + "\n" for line in header), b""
        for name, value in variables.items():
            kind, code = (
                ("INTEGER", "<i4") if np.asarray(value).dtype.kind == "i" else ("DOUBLE", "<f8")
            )
            extent = f"1 {np.size(value)}" if np.ndim(value) else f"0 # {value}"
            text += f"{name} {kind} NDIM {extent}".ljust(99) + "\n"
            data += np.asarray(value, code).tobytes()
        if crs:
            text += f"CRS CHARACTER NDIM 1 {len(crs)}".ljust(99) + "\n"
            data += crs.encode()
        (folder / "model.dis.grb").write_bytes(text.encode() + data)

        def start(name, sizes, method):
            return struct.pack("<2i16s4i3d", 1, 1, name.rjust(16).encode(), *sizes, method, 1, 1, 1)

        def listed(name, cells, *columns):
            record = start(name, (*self.shape[:0:-1], -self.shape[0]), 6) + b"MODEL".ljust(16) * 4
            record += struct.pack("<i", len(columns)) + b"sat".rjust(16) * (len(columns) - 1)
            kinds = ",".join(["<i4", "<i4", *["<f8"] * len(columns)])
            rows = np.rec.fromarrays([cells + 1, cells + 1, *columns], dtype=kinds)
            return record + struct.pack("<i", len(cells)) + rows.tobytes()

        content = start("FLOW-JA-FACE", (len(flows), 1, -1), 1) + flows.tobytes()
        content += listed("CHD", self.set_heads[::2], self.inflows[::2])
        content += listed(outlet, self.set_heads[1::2], self.inflows[1::2])
        name, rates = self.source
        content += listed(name, np.flatnonzero(rates), rates[rates != 0]) * bool(rates.any())
        if saturation is not None:
            content += listed("DATA-SAT", np.arange(size), np.zeros(size), saturation.ravel())
        (folder / "model.cbc").write_bytes(content)
        return folder / "model.cbc"

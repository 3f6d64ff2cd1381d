"""A study's folder: its definition, and one small file for each finished realization."""

import json
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import filelock

from flowstretch.common.metadata import require_known_format, stamp
from flowstretch.io.atomic import DRAFTS, replacing
from flowstretch.saved.earlier_studies import has_sampled_mean
from flowstretch.studies.definition import Job, Study
from flowstretch.studies.realization import Summary

DEFINITION = "study.json"
TABLE = "parameters.csv"
FIGURE = "study.png"
_EARLIER = ".sampled"  # in place of .json, for the file of a realization that was renewed


class Damaged(ValueError):
    """A file of the study cannot be trusted."""


def _checksum(content: Mapping[str, Any]) -> int:
    return zlib.crc32(json.dumps(content).encode())


def _write(path: Path, kind: str, content: Mapping[str, Any]) -> None:
    whole = stamp(kind, {}) | dict(content)
    with replacing(path) as draft:
        draft.write_text(json.dumps(whole | {"checksum": _checksum(whole)}) + "\n", "utf-8")


def _read(path: Path) -> dict[str, Any]:
    try:
        content = dict(json.loads(path.read_bytes()))
    except (ValueError, TypeError, IsADirectoryError) as error:
        raise Damaged(f"{path} is damaged ({error})") from error
    # A later format may be summed in another way, and must not pass for damage.
    if isinstance(version := content.get("format_version"), int):
        require_known_format(path, version, content.get("flowstretch_version"))
    if content.pop("checksum", None) != _checksum(content):
        raise Damaged(f"{path} is damaged (its checksum does not match)")
    return content


class Store:
    def __init__(self, folder: Path) -> None:
        self.folder, self._results = folder, folder / "realizations"

    def path_of(self, job: Job) -> Path:
        return self._results / job.point_name / f"{job.realization}.json"

    def study(self) -> Study:
        if not (path := self.folder / DEFINITION).exists():
            raise FileNotFoundError(f"{self.folder} holds no study: it has no {DEFINITION}")
        content = _read(path)
        content.setdefault("solute", {})  # formats before 12 have none
        return Study(*(content[name] for name in Study._fields))

    def load(self, job: Job) -> Summary | None:
        """Read a job's summary; None if the job has not run."""
        if not (path := self.path_of(job)).exists():
            return None
        if (content := _read(path)).get("fingerprint") != job.fingerprint:
            if "error" in content:  # of a definition that has since been corrected
                return None
            raise Damaged(f"{path} belongs to another realization or study")
        return content

    def save(self, job: Job, summary: Summary) -> None:
        (path := self.path_of(job)).parent.mkdir(parents=True, exist_ok=True)
        labels = {
            "point": job.point,
            "realization": job.realization,
            "fingerprint": job.fingerprint,
        }
        with suppress(Damaged):
            if has_sampled_mean(self.load(job) or {}):  # its numbers may have been published
                with replacing(path.with_suffix(_EARLIER)) as draft:
                    draft.write_bytes(path.read_bytes())
        _write(path, "realization", labels | summary)

    def _finished(self) -> Iterator[dict[str, Any]]:
        for path in self._results.glob("*/*.json"):
            try:
                if "error" not in (content := _read(path)):
                    yield content
            except Damaged:
                continue

    def _is_incomplete(self, study: Study) -> bool:
        return not all(self.path_of(job).exists() for job in study.jobs())

    def _without_failures(self, stored: Study, study: Study) -> Study:
        """Drop from `stored` the sweep values that never gave a result, if `study` omits any."""
        if study.joined_with(stored).sweep == study.sweep:
            return stored
        points = [content["point"] for content in self._finished()]
        sweep = {
            key: [each for each in values if any(point.get(key) == each for point in points)]
            for key, values in stored.sweep.items()
        }
        return stored._replace(sweep=sweep)

    def _rebuilt(self, study: Study) -> Study:
        """The definition of a folder that has lost its own, if all its results are `study`'s."""
        found = set()
        for content in self._finished():
            point, count = content["point"], content["realization"] + 1
            if point.keys() == study.sweep.keys():
                other = study._replace(realizations=count, sweep={k: [point[k]] for k in point})
                study = study.joined_with(other)
            found.add((content["fingerprint"], *sorted(point)))
        if found - {(job.fingerprint, *sorted(job.point)) for job in study.jobs()}:
            raise ValueError(
                f"{self.folder} holds results of a different study; use another folder"
            )
        return study

    def _extended_by(self, study: Study) -> Study:
        """Return the folder's study, extended by `study`. Raise if they are different studies."""
        try:
            stored = self.study()
        except (FileNotFoundError, Damaged):
            names = DEFINITION, TABLE, FIGURE
            if not self._results.exists() and (
                taken := [n for n in names if (self.folder / n).exists()]
            ):
                raise ValueError(
                    f"{self.folder} has a {taken[0]} of its own; use another folder"
                ) from None
            return self._rebuilt(study)
        if not (difference := study.difference_from(stored)):
            return study.joined_with(self._without_failures(stored, study))
        if any(self._finished()) or self._is_incomplete(stored):
            raise ValueError(
                f"{self.folder} holds a different study: {difference}; use another folder"
            )
        return study  # it corrects one in which everything failed

    @contextmanager
    def claimed_for(self, study: Study) -> Iterator[None]:
        """Hold the folder for one run. The system frees the lock, however the process ends."""
        self._extended_by(study)  # first, so that a refusal touches nothing
        self.folder.mkdir(parents=True, exist_ok=True)
        try:
            lock = filelock.FileLock(self.folder / ".lock").acquire(blocking=False)
        except filelock.Timeout:
            raise BlockingIOError(f"{self.folder} is in use by another run") from None
        with lock:
            whole = self._extended_by(study)
            self._results.mkdir(exist_ok=True)
            for draft in self._results.glob(f"*/{DRAFTS}"):  # of a run that was killed
                draft.unlink()
            _write(self.folder / DEFINITION, "study", whole._asdict())
            yield

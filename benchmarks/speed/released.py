"""Runs the same code on the first release and on this tree, each in a process of its own."""

import compileall
import io
import os
import subprocess
import sys
import tarfile
from pathlib import Path

import flowstretch as fs

COMMIT = "e378021"


def packages(out: Path) -> dict[str, Path]:
    """The folder that holds each version. The release is taken from the clone's history."""
    released = (out / COMMIT).resolve()
    if not released.exists():
        command = ["git", "archive", COMMIT, "flowstretch"]
        archive = subprocess.check_output(command, cwd=Path(__file__).parents[2])
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(released, filter="data")
    folders = {"released": released, "current": Path(fs.__file__).parents[1]}
    for folder in folders.values():
        compileall.compile_dir(folder / "flowstretch", quiet=1)  # as an installer does
    return folders


def run_with(folder: Path, code: str, *arguments: object, threads: int = 1) -> str:
    settings = {"PYTHONPATH": str(folder), "FLOWSTRETCH_THREADS": str(threads)}
    command = [sys.executable, "-P", "-W", "ignore", "-c", code, *map(str, arguments)]
    return subprocess.check_output(command, env=os.environ | settings, text=True)

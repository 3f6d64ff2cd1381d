"""The choice of one frame or layer, in a file that may have several."""

from flowstretch.common import arguments


class Unchosen(ValueError):
    """A file holds `count` frames or layers, and none was chosen."""

    count: int


class Choice:
    def __init__(self, argument: str, index: int | None) -> None:
        self._argument = argument
        self.index = None if index is None else arguments.count(argument, index, least=0)
        self.made = ""  # a note on what was chosen, once it is

    def afresh(self) -> "Choice":
        """Return a copy that is not yet made, to use on another array or file."""
        return Choice(self._argument, self.index)

    def among(self, count: int, what: str) -> int:
        """Return the index to read. If there are several `what`, the user has to have given it."""
        if count == 1:
            return 0
        if self.made:
            raise ValueError(f"it also holds {count} {what}; select one plane with xarray")
        if self.index is None:
            error = Unchosen(f"it holds {count} {what}; choose one with `{self._argument}`, from 0")
            error.count = count
            raise error
        self._require_below(count)
        self.made = f"{self._argument} {self.index} of {count} {what}"
        return self.index

    def require_made(self) -> None:
        """Refuse an index for a file that had nothing to choose from."""
        if not self.made:
            self._require_below(1)

    def _require_below(self, count: int) -> None:
        if (self.index or 0) >= count:
            raise ValueError(f"{self._argument} must be from 0 to {count - 1}, not {self.index}")

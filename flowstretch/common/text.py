"""Values as text that is short, and safe to show even if it came from a file."""


def printable(text: str) -> str:
    """With each control character spelled out, so that none can steer a terminal."""
    return "".join(
        each if each.isprintable() or each == "\n" else repr(each)[1:-1] for each in text
    )


def short(value: object) -> str:
    """A parameter, to three digits."""
    if isinstance(value, tuple | list):
        return " by ".join(map(short, value))
    return f"{value:.3g}" if isinstance(value, float) else str(value)

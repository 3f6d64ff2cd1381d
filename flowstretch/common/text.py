"""Text that came from a file, made safe to show."""


def printable(text: str) -> str:
    """With each control character spelled out, so that none can steer a terminal."""
    return "".join(
        each if each.isprintable() or each == "\n" else repr(each)[1:-1] for each in text
    )

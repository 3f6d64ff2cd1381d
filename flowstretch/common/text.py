"""Values as text that is short, and safe to show even if it came from a file."""

import re
import sys
import unicodedata

_SPELLINGS = {"λ": "lambda", "≤": "<=", "≥": ">=", "≈": "~", "→": "->", "−": "-", "×": "x"}
_SPELLINGS |= {"±": "+-", "⟨": "<", "⟩": ">", "\u0302": "_hat", "∫": "integral of ", "∂": "d"}
_SPELLINGS |= {"′": "'", "∇": "grad ", "ℓ": "l", "·": "*", "√": "sqrt "}


def printable(text: str) -> str:
    """Return `text` with each control character escaped, so that none can steer a terminal."""
    return "".join(
        each if each.isprintable() or each == "\n" else repr(each)[1:-1] for each in text
    )


def short(value: object) -> str:
    """Format a parameter briefly: a float to three digits, and a pair as "4 by 2"."""
    if isinstance(value, tuple | list):
        return " by ".join(map(short, value))
    return f"{value:.3g}" if isinstance(value, float) else str(value)


def _spelled(character: str) -> str:
    greek = re.fullmatch(r"GREEK \w+ LETTER (\w+)", unicodedata.name(character, ""))
    plain = unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode()
    return _SPELLINGS.get(character) or (greek[1].lower() if greek else plain or "?")


def console_text(result: object) -> str:
    """Return the repr, with the symbols that standard output cannot encode spelled out.

    Result classes use this as their `__str__`.
    """
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    text = repr(result)
    lacking = {each for each in set(text) if not each.encode(encoding, "ignore")}
    return text.translate({ord(each): _spelled(each) for each in lacking})

"""What the columns and variables of velocity files are called."""

import re
from collections.abc import Sequence

_VELOCITY = r"(?:u|ub|v|vel|velocity|umean)"
_PATTERNS = {
    "x": r"x|x(?:pos|position|coord|coordinate)|(?:pos|position|coord|coordinate)x|points0",
    "y": r"y|y(?:pos|position|coord|coordinate)|(?:pos|position|coord|coordinate)y|points1",
    "z": r"z|points2",
    "u": rf"u|uvel(?:ocity)?|velocityu|xvel(?:ocity)?|{_VELOCITY}x|(?:u|velocity)0",
    "v": rf"v|vvel(?:ocity)?|velocityv|yvel(?:ocity)?|{_VELOCITY}y|(?:u|velocity)1",
    # Flags: positive means valid in the first, and zero means valid in the other two.
    "valid": r"chc|valid|isvalid|vectortype|typevector|vtkvalidpointmask",
    "flags": r"flags?|status",
    "mask": r"mask|masked",
}
ROLES = tuple(_PATTERNS)
REQUIRED = ("x", "y", "u", "v")


def name_and_unit(label: str) -> tuple[str, str]:
    """Splits "u [m/s]", "u (m/s)", "U m/s" and "x_mm"."""
    label = label.strip().strip("\"'").strip()
    if bracketed := re.fullmatch(r"(.*?)\s*[\[(]([^\])]*)[\])]", label):
        return bracketed[1], bracketed[2].strip()
    length = r"(?:[nuµμmck]?m|px|pix|pixels?)"
    if bare := re.fullmatch(rf"(.*?)[\s_,]+({length}(?:/\w+)?)", label, re.IGNORECASE):
        return bare[1], bare[2]
    return label, ""


def role_of(label: str) -> str | None:
    name = re.sub(r"[\W_]", "", name_and_unit(label)[0].lower())
    return next((role for role, pattern in _PATTERNS.items() if re.fullmatch(pattern, name)), None)


def find_roles(labels: Sequence[str], chosen: dict[str, str | int]) -> dict[str, int]:
    """The index of each role's label. `chosen` gives some of them, by name or by index."""
    roles: dict[str, int] = {}
    names = [name_and_unit(label)[0].lower() for label in labels]
    for role, key in chosen.items():
        if isinstance(key, str) and (name := name_and_unit(key)[0].lower()) in names:
            roles[role] = names.index(name)
        elif isinstance(key, int) and 0 <= key < len(labels):
            roles[role] = key
        else:
            raise ValueError(f"columns gives {key!r} for {role}, but the file has {list(labels)}")
    for index, label in enumerate(labels):
        found = role_of(label)
        if found is None or found in chosen or index in roles.values():
            continue
        if found in roles:
            raise ValueError(
                f"both {labels[roles[found]]!r} and {label!r} could be {found}; "
                "choose with `columns`"
            )
        roles[found] = index
    return roles

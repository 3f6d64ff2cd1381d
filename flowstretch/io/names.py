"""What the columns and variables of velocity files are called."""

import itertools
import re
from collections.abc import Mapping, Sequence

Chosen = Mapping[str, str | int | None]

_POSITION = r"(?:pos|position|points?|coord|coords|coordinates?|cellcenters?|center|nodes|grid)"
_VELOCITY = r"(?:[uvq]|ub|umean|\w*vel(?:ocity)?(?:field|mean)?)"
_DIRECTIONS = "zonal|east(?:ward)?|streamwise", "meridional|north(?:ward)?", "up(?:ward)?"
# What may follow the name of a component, as in "u2", "u_mean" and "u_filtered"
_SUFFIX = r"(?:\d+|mean|avg|average|original|filtered|component)"


def _position(axis: str, index: int) -> str:
    return rf"{axis}|{axis}{_POSITION}|{_POSITION}(?:{axis}|{index})"


def _component(letter: str, axis: str, index: int) -> str:
    return (
        rf"(?:dl|spf|br|fp|vel|velocity)?{letter}{_SUFFIX}?|[{letter}{axis}]vel(?:ocity)?"
        rf"|{_VELOCITY}(?:{axis}(?:component)?|{index}|{'ijk'[index]})"
        rf"|(?:{_DIRECTIONS[index]})(?:seawater)?(?:vel(?:ocity)?|wind|current)"
    )


_PATTERNS = {
    "x": _position("x", 0) + r"|lon|longitude|easting",
    "y": _position("y", 1) + r"|lat|latitude|northing",
    "z": _position("z", 2),
    "u": _component("u", "x", 0),
    "v": _component("v", "y", 1),
    "w": _component("w", "z", 2),
    "time": r"t|time|frame|step|timestep",
    # Flags: positive means valid in the first, and zero means valid in the others.
    "valid": rf"chc|(?:is)?(?:valid|fluid)|vectortype|typevector{_SUFFIX}?|vtkvalidpointmask"
    r"|iblank(?:ing)?|actnum|ibound|idomain|(?:is)?active",
    "flags": r"flags?|status",
    "mask": r"mask|masked",
    "invalid": r"isnan|(?:is)?(?:invalid|missing|bad|outlier|rejected|blanked|inactive)s?",
    "solid": r"(?:is)?(?:solid|obstacle|wall|grain)s?(?:mask)?",
}
ROLES = tuple(_PATTERNS)
REQUIRED = ("x", "y", "u", "v")
HOW_TO_NAME_A_FLAG = "name it in `columns` as 'mask' (0 is valid) or 'valid' (positive is valid)"
_PARTNERS = {"uv", "UV", "xy", "XY", "01", "ij"}
_PIXELS = r"px|pix|pixels?"
_CONDUCTIVITY_NAME = re.compile(
    r"(?:log\w*?|ln)?[\W_]*(?:h?k(?:[xyzh]|xx|11|sat)?(?![a-z])|perm|\w*conduct|transmiss|facies)",
    re.IGNORECASE,
)


def name_and_unit(label: str) -> tuple[str, str]:
    """Split a label such as "u [m/s]", "u (m/s)", "x (mm)[mm]", "U m/s", "x/mm" or "u_mm_per_s"."""
    label = label.strip().strip("\"'").strip()
    if bracketed := re.fullmatch(r"(.*?)\s*[\[(](?![\dijk][\])])([^\[(]*)[\])]", label):
        return name_and_unit(bracketed[1].rstrip("/ "))[0], bracketed[2].strip()
    length = rf"(?:[nuµμmck]?m|{_PIXELS})"
    if bare := re.fullmatch(
        rf"(.*?)[\s_,/]+({length})(?:(?:_per_|[/_])([a-z]+))?", label, re.IGNORECASE
    ):
        return bare[1], "/".join(filter(None, bare.groups()[1:]))
    return label, ""


def bare_name(label: str) -> str:
    """Return a label without its unit, and without the groups that hold the array."""
    return name_and_unit(label)[0].rpartition("/")[2]


def _fits(role: str, label: str) -> bool:
    name = bare_name(label)
    is_magnitude = bool(re.fullmatch(r"\w+\.U", name))  # in COMSOL, spf.U is the speed
    name = re.sub(r"[\W_]", "", name.lower())
    return not is_magnitude and bool(re.fullmatch(_PATTERNS[role], name))


def role_of(label: str) -> str | None:
    return next((role for role in ROLES if _fits(role, label)), None)


def component_index(label: str) -> int | None:
    """Return 0, 1 or 2 for the label of a vector's component, such as "x", "v" or "zonal"."""
    if (role := role_of(label) or role_of(f"{label} velocity")) in list("xyzuvw"):
        return "xyzuvw".index(str(role)) % 3
    return None


def _preference(label: str) -> tuple[bool, ...]:
    """Rank the labels that fit one role.

    Lengths come before pixels, and pixels before indices. Validated vectors come before raw ones.
    """
    name, unit = bare_name(label), name_and_unit(label)[1]
    has_unit = unit not in ("", "-")
    is_length = has_unit and not re.match(_PIXELS, unit, re.IGNORECASE)
    return (
        is_length,
        has_unit,
        "filtered" in name,
        "original" not in name,
        not re.fullmatch(r"[uvUV]\d+", name),
    )


def _are_partners(first: str, second: str) -> bool:
    """Whether two names differ as u from v, which "U" (the magnitude) and "Uy" do not."""
    first, second = bare_name(first), bare_name(second)
    changes = [a + b for a, b in itertools.zip_longest(first, second, fillvalue=" ") if a != b]
    return len(changes) == 1 and changes[0] in _PARTNERS


def _index_of(key: str | int, role: str, labels: Sequence[str]) -> int:
    if isinstance(key, int) and 0 <= key < len(labels):
        return key
    if isinstance(key, str):
        for form in (str.strip, bare_name, lambda text: bare_name(text).lower()):
            if form(key) in (names := [form(label) for label in labels]):
                return names.index(form(key))
    raise ValueError(f"columns gives {key!r} for {role}, but the file has {list(labels)}")


def find_roles(labels: Sequence[str], chosen: Chosen) -> dict[str, int]:
    """Return the index of each role's label.

    `chosen` fixes some roles by name or by index, and leaves one out with None.
    """
    roles = {role: _index_of(key, role, labels) for role, key in chosen.items() if key is not None}
    free = [index for index in range(len(labels)) if index not in roles.values()]
    found = {role: [at for at in free if _fits(role, labels[at])] for role in ROLES}
    for one, other in ("xy", "uv"):
        pairs = itertools.product(found[one], found[other])
        if matched := [(a, b) for a, b in pairs if _are_partners(labels[a], labels[b])]:
            found[one], found[other] = (sorted(set(side)) for side in zip(*matched, strict=True))
    for role in (role for role in ROLES if role not in chosen):
        candidates = [index for index in found[role] if index not in roles.values()]
        ranks = [_preference(labels[index]) for index in candidates]
        best = [at for at, own in zip(candidates, ranks, strict=True) if own == max(ranks)]
        if len(best) > 1 and role not in ("z", "w", "time"):
            raise ValueError(
                f"both {labels[best[0]]!r} and {labels[best[1]]!r} could be {role}; "
                "choose with `columns`"
            )
        if best:
            roles[role] = best[0]
    return roles


def axis_of(dimension: str) -> str | None:
    """Return "x" or "y" for a dimension that is named like "nx", "x_face" or "YG"."""
    if (role := role_of(dimension)) in ("x", "y"):
        return role
    letter = re.fullmatch(r"(?:n|\w+_)([xy])|([xy])(?:[a-z]?|_\w+|faces?)", dimension.lower())
    return letter[1] or letter[2] if letter else None


def is_like_conductivity(name: str) -> bool:
    return bool(_CONDUCTIVITY_NAME.match(name))


def component_in_name(stem: str) -> str | None:
    """Return "u" or "v" if a file is named so. "v2" is a version, and "K_v" is a conductivity."""
    words = re.findall(r"[^\W_]+", stem)
    if any(map(is_like_conductivity, words)):
        return None
    spellings = (*words, *map("".join, itertools.pairwise(words)))
    roles = {role_of(each) for each in spellings if not each[-1].isdigit()} & {"u", "v"}
    return roles.pop() if len(roles) == 1 else None

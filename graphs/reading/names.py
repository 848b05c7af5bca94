"""The usual names of columns and attributes: for the ends, the weight, the time and the direction."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence

from ..errors import suggest
from .source import Source
from .values import mostly_numbers, tidy

Roles = dict[str, int]

CALENDAR = ("day", "year", "month", "week", "hour", "minute")
# Within each role, the earlier name wins.
ROLES = {
    "source": "source src from i u tail origin sender ego fromnode sourcenode initnode frombus fbus node1 id1 "
    "startnode startid orig upstream",
    "target": "target dst to j v head destination dest tgt trg receiver recipient alter tonode targetnode "
    "termnode tobus tbus node2 id2 endnode endid downstream",
    "weight": "weight w weights edgeweight wt value strength count",
    "time": "time t timestamp datetime ts unixtime epoch date when snapshot timestep step tick day year",
    "start": "start starttime startdate begin onset tstart timestart validfrom",
    "end": "end endtime enddate stop terminus finish tend timeend validto",
}
_ROLE_OF = {name: (role, rank) for role, names in ROLES.items() for rank, name in enumerate(names.split())}
# These say how strong an edge is. A length or a cost does not: the larger it is, the weaker the edge.
_STRENGTH = re.compile(
    r"weights?|capacity|flows?|volume|freq(uency)?|intensity|amount|score|similarity|rating|trips|passengers"
)
_TIME = re.compile(r"time(stamp|set)?|date(time)?|intervals?|spells?")
_IDENTIFIER = re.compile(r"|s?u?id|key|index|no|number|row|label|name|type|kind|unnamed|source|target")

_ONE_WAY = {"directed": True, "->": True, "undirected": False, "mutual": False, "both": False, "<->": False}
_TRUTH = dict.fromkeys(("true", "t", "yes", "y", "1"), True) | dict.fromkeys(
    ("false", "f", "no", "n", "0"), False
)
_FALSITY = {word: not truth for word, truth in _TRUTH.items()}
# For each name, whether each of its values means one way.
_DIRECTIONS = (
    dict.fromkeys(("directed", "isdirected", "oneway"), _ONE_WAY | _TRUTH)
    | dict.fromkeys(("undirected", "isundirected", "bidirectional", "twoway"), _FALSITY)
    | dict.fromkeys(("type", "edgetype", "direction", "directionality"), _ONE_WAY)
)


def key(name: str) -> str:
    return re.sub(r"\(.*\)|\[.*\]|[\W_]", "", name.lower())


def _last_word(name: str) -> str:
    words = re.findall(r"[A-Z]+(?![a-z])|[A-Za-z][a-z]*", re.sub(r"\(.*\)|\[.*\]", "", name))
    return words[-1].lower() if words else ""


def names_a_time(name: str) -> bool:
    """Such as contact_time, but also travel_time: only the values can tell which is a moment."""
    return bool(_TIME.fullmatch(_last_word(name))) or key(name) in CALENDAR or _role(name) == "time"


def role_of(name: str) -> tuple[str, int] | None:
    """The role and its rank among the names for that role."""
    word = key(name)
    if known := _ROLE_OF.get(word) or _ROLE_OF.get(re.sub(r"(?<=..)(id|name)$", "", word)):
        return known
    role, rank = _ROLE_OF.get(re.sub(r"^(node|id)(?=..)|(?<=..)(n(ode)?id|node|label)$", "", word), ("", 0))
    return (role, len(_ROLE_OF) + rank) if role in ("source", "target") else None


def _role(name: str) -> str | None:
    return (role_of(name) or (None,))[0]


def named_roles(names: Sequence[str]) -> Roles:
    """The roles that a header's names give away."""
    roles: Roles = {}
    found = [(known, place) for place, name in enumerate(names) if (known := role_of(name))]
    for (role, _), place in sorted(found):
        roles.setdefault(role, place)
    places = {key(name): place for place, name in reversed(list(enumerate(names)))}
    for word, place in sorted(places.items(), key=lambda item: item[1]):
        for first, second in ("01", "12", "ab", "ij"):  # person_a and person_b
            partner = places.get(word[:-1] + second)
            ends = [roles[role] for role in ("source", "target") if role in roles]
            # Beside node0, node1 is not the source.
            if len(word) > 3 and word[-1] == first and partner is not None and ends in ([], [partner]):
                roles |= {"source": place, "target": partner}
    if "date" in places and "time" in places:
        roles["date"] = places["date"]
    return roles


def likely_weight(source: Source, unused: Mapping[str, Sequence[str]]) -> str | None:
    """Where nothing is called a weight: the one column of numbers that is named as a strength."""
    numeric = [
        name
        for name, values in unused.items()
        if not _IDENTIFIER.fullmatch(_last_word(name))
        and key(name) not in _DIRECTIONS
        and mostly_numbers(values)
    ]
    strengths = [name for name in numeric if _STRENGTH.fullmatch(_last_word(name))]
    if len(strengths) == 1:
        return strengths[0]
    if numeric:
        source.doubt(
            f"the numbers under {', '.join(map(repr, numeric[:8]))} are not taken as weights (--weight)"
        )
    return None


def direction_words(source: Source, name: str, values: Iterable[str]) -> dict[str, bool] | None:
    """If this column or attribute gives the direction, whether each of its values means one way."""
    words = _DIRECTIONS.get(key(name))
    if words is None or not (used := {value.lower() for value in values} - {""}):
        return None
    if used <= set(words):
        return words
    if "type" not in key(name) or used & set(words):
        source.doubt(
            f"{name!r} is unused, as {min(used - set(words))[:40]!r} is no known direction (--directed)"
        )
    return None


def lowered(attributes: Mapping[str, str]) -> dict[str, str]:
    return {tidy(name).lower(): value for name, value in attributes.items()}


def weight_attribute(
    source: Source, attributes: Sequence[Mapping[str, str]], guess: bool = True
) -> str | None:
    """The attribute of the edges that holds their weights. The names are in lower case.

    Without `guess`, for formats whose columns are fixed, only --weight chooses one.
    """
    names = sorted({name for each in attributes for name in each} - {"id", "key", "source", "target"})
    if timed := [name for name in names if _role(name) in ("time", "start") and len(name) > 1]:
        source.doubt(f"the times under {timed[0]!r} are unused; for snapshots, save a table or GEXF")
    if source.options.unweighted:
        return None
    if source.options.weight:
        if (name := source.options.weight.lower()) not in names:
            raise source.error(None, f"--weight: no edge has the attribute {name!r}. {suggest(name, names)}")
        return name
    if "weight" in names:
        return "weight"
    values = {name: [each[name] for each in attributes if name in each][:200] for name in names}
    named = [
        name
        for name in names
        if _role(name) == "weight" and (name == "value" or mostly_numbers(values[name]))
    ]
    others = {name: each for name, each in values.items() if not role_of(name)}
    chosen = min(named, key=lambda name: (name != "value", role_of(name)), default=None)
    if guess and not chosen:
        chosen = likely_weight(source, others)
    if chosen:
        source.note(f"weights from the attribute {chosen!r} (--weight)")
    elif unused := [name for name in others if key(name) not in _DIRECTIONS]:
        source.note(f"edge attributes {', '.join(map(repr, unused[:8]))} unused (--weight)")
    return chosen


def chosen_weights(
    source: Source, attributes: Sequence[Mapping[str, str]], guess: bool = True
) -> list[str | None]:
    name = weight_attribute(source, attributes, guess)
    return [None if name is None else each.get(name) for each in attributes]


def stated_directions(source: Source, attributes: Sequence[Mapping[str, str]]) -> list[bool | None]:
    """For each edge, whether an attribute says that it runs one way, or None if none says."""
    for name in sorted({name for each in attributes for name in each}):
        if words := direction_words(source, name, (each.get(name, "") for each in attributes)):
            return [words.get(each.get(name, "").lower()) for each in attributes]
    return [None] * len(attributes)

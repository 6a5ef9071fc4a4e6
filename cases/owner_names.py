"""Two owners whose names nearly agree are probably one, mistyped."""

import re
from collections.abc import Iterable, Iterator

from ..errors import warn

_LONG_WORD = 5  # letters; shorter words differ by one letter on purpose


def warn_of_near_names(place: str, names: Iterable[str], others: Iterable[str] = ()) -> None:
    """Compare `names` with one another and with `others`."""
    given = dict.fromkeys(names)
    seen: dict[str, str] = {}
    for name in (*(other for other in others if other not in given), *given) if given else ():
        twins = {seen.setdefault(spelling, name) for spelling in _spellings(name)} - {name}
        if twins and name in given:
            warn(f"{place}: owner {name!r} is nearly {min(twins)!r}; they count as two owners")


def _spellings(name: str) -> Iterator[str]:
    """Without case, blanks and marks; and then without any one inner letter of a long word."""
    words = re.findall(r"[^\W\d_]+|^-\d+|\d+", name.casefold())
    words = [word + "." if word[-1].isdigit() else word for word in words]
    yield "".join(words) or name
    for k, word in enumerate(words):
        if word.isalpha() and len(word) >= _LONG_WORD:
            for gap in range(1, len(word) - 1):
                yield "".join([*words[:k], word[:gap] + word[gap + 1 :], *words[k + 1 :]])

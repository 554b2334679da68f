"""The words and codes with which labs say how a life ended."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from survres.model.errors import InputError

Fates = NDArray[np.str_]

#: The fate that ends a life by each law.
FATE_OF = {"division": "divided", "death": "died"}

_WORDS = {
    "divided": "divided, division, divide, divides, div, mitosis, cell division, split",
    "died": "died, death, dead, die, dies, killed, cell death, apoptosis, apoptotic, necrosis",
    "censored": "censored, censor, right censored, lost, lost from view, lost to follow up, "
    "out of view, out of frame, alive, survived, stay, end of movie, end of film, "
    "end of experiment",
}
FATES = tuple(_WORDS)
_MEANINGS = {word: fate for fate, words in _WORDS.items() for word in words.split(", ")}
_WORD, _CODE = r"(?P<word>[^\W\d]+)", r"(?P<code>-?\d+)"
#: How a heading may explain its codes: "die (0)" or "die=0", and else "0=die".
_KEYS = (rf"{_WORD}\s*[(=]\s*{_CODE}", rf"{_CODE}\s*[=:]\s*{_WORD}")


def _plain(value: object) -> str:
    """One spelling for a word or a code, so that 1, 1.0 and "1,0" agree."""
    text = (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()
    try:
        return f"{float(text.replace(',', '.').replace('−', '-')):.15g}"
    except ValueError:
        return re.sub(r"[\s_-]+", " ", text.casefold())


def fate_words(codes: Mapping[Any, str] | None = None) -> dict[str, str]:
    """The usual words for fates, together with the user's own codes."""
    words = dict(_MEANINGS)
    for code, meaning in (codes or {}).items():
        if _plain(meaning) not in _MEANINGS:
            raise InputError(
                f"The fate code {code!r} must mean divided, died or censored, but got {meaning!r}."
            )
        words[_plain(code)] = _MEANINGS[_plain(meaning)]
    return words


def standard_fates(given: Iterable[object], codes: Mapping[Any, str] | None) -> Fates:
    """Each fate in its standard word, or "" if it is not understood."""
    words = fate_words(codes)
    return np.array([words.get(_plain(fate), "") for fate in given], dtype="U8")


def unknown_fate(fate: object, option: str) -> str:
    """What to say of a fate that is not understood. `option` shows how to give codes."""
    return (
        f"the fate {str(fate)[:40]!r} is not divided, died or censored. "
        f"Correct it, or say what your codes mean, as in {option}."
    )


def codes_in(heading: str) -> dict[str, str]:
    """The codes that a column's heading explains, if it explains several.

    >>> codes_in("divide (1), die (0), or stay (-1)")
    {'1': 'divided', '0': 'died', '-1': 'censored'}
    """
    for pattern in _KEYS:
        pairs = [(x["code"], _plain(x["word"])) for x in re.finditer(pattern, heading)]
        codes = {code: _MEANINGS[word] for code, word in pairs if word in _MEANINGS}
        if len(codes) > 1:
            return codes
    return {}

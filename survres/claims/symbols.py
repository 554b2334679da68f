"""The symbols of the claims, in words. Each claim is shown with those that it uses."""

import re

NOISES = {"cv2_division": "CV²γ", "cv2_death": "CV²d"}
#: No meaning uses another symbol, so that each can be shown without the rest.
_MEANINGS = {
    "T_on": "the length of each on window, in which the drug is present",
    "T_off": "the length of each off window, in which the drug is absent",
    "P": "the period, which is one window with the drug plus one without",
    "n": "a whole number",
    "μγ": "the mean age at division",
    "μd": "the mean age at death",
    "CV²γ": "the noise in the age at division: its variance divided by its squared mean",
    "CV²d": "the noise in the age at death: its variance divided by its squared mean",
    "w": "the probability that a cell is ever due to divide, and likewise to die. "
    "Below 1, some cells persist: they do neither",
    "ν_∅": "the probability that a cell persists: it never divides or dies",
    "λ": "the growth rate of the dividing cells under a constant drug",
    "Δ": "the jump in the first cell's chance to escape death, at the window that ends just as "
    "the cell is due to die",
}
_TERMS = {
    "prominence": "A peak's prominence is its height above the higher of the valleys beside it.",
    "noise-induced": "A noise-induced peak is a maximum of survival against the window's length, "
    "which arises when the age at division varies much and the age at death varies little.",
}


def defined(text: str) -> list[str]:
    """A sentence for each symbol and each special term in a text.

    >>> defined("Peaks are now where μγ = 2.")
    ['μγ is the mean age at division.']
    """
    words = set(re.findall(r"[\w∅]+", text))
    symbols = [f"{name} is {meaning}." for name, meaning in _MEANINGS.items() if name in words]
    return symbols + [sentence for term, sentence in _TERMS.items() if term in text.lower()]

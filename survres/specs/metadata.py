"""The `metadata:` block: who made the data, and on what terms it is shared."""

import re
from typing import Annotated, Any
from urllib.parse import unquote

from pydantic import AliasChoices, Field, field_validator, model_validator

from survres.specs.validation import ONE_OR_MORE, Block, Words, shown

_DOI = r"10\.[0-9]{4,9}/\S+"  # as in DataCite's schema
_DOI_LINK = r"(?i)(?:https?://)?(?:dx\.|www\.)?doi\.org/([^?#]+?)/?(?:[?#].*)?"
_ORCID_PREFIX = r"(?:https?://)?(?:www\.)?orcid\.org/|orcid:? *"
_ORCID = rf"(?i)(?:{_ORCID_PREFIX})?((?:[0-9]{{4}}[- ]?){{3}}[0-9]{{3}}[0-9X])/?"


def _check_character(digits: str) -> str:
    """The last character of an ORCID iD, from its other digits, by ISO 7064 MOD 11-2."""
    total = 0
    for digit in digits:
        total = 2 * (total + int(digit))
    return "0123456789X"[(12 - total) % 11]


class Creator(Block):
    """A person or a group. A name alone may stand for the whole entry."""

    name: str = Field(description="Such as `Family, Given`, or a group's name.")
    affiliation: str | None = Field(None, description="Their institution.")
    orcid: str | None = Field(None, description="Their ORCID iD, alone or as a link.")

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, data: Any) -> Any:
        return {"name": data} if isinstance(data, str) else data

    @field_validator("orcid")
    @classmethod
    def _bare_orcid(cls, given: str | None) -> str | None:
        if not given:
            return None
        found = re.fullmatch(_ORCID, given.strip())
        number = re.sub("[- ]", "", found[1]).upper() if found else ""
        if not number or number[-1] != _check_character(number[:-1]):
            raise ValueError(
                f"orcid must be a valid ORCID iD, such as 0000-0002-1825-0097, but got "
                f"{shown(given)}. Copy it from the person's page at orcid.org."
            )
        return "-".join(re.findall("....", number))


class Metadata(Block):
    """Goes into each dataset's attributes and into the folder that `share` builds."""

    title: str | None = Field(None, description="Title of the whole collection.")
    description: str | None = Field(None, description="A few sentences on what it holds.")
    creator: Annotated[tuple[Creator, ...], ONE_OR_MORE] = Field(
        (),
        validation_alias=AliasChoices("creator", "creators"),
        description="A name, or a list of names or of `{name, affiliation, orcid}`.",
    )
    license: str | None = Field(
        None,
        validation_alias=AliasChoices("license", "licence"),
        description="The data's licence, such as `CC-BY-4.0`. Also spelt `licence`.",
    )
    keywords: Words = Field((), description="Subjects, for a repository's search.")
    publisher: str | None = Field(None, description="The repository that will hold the data.")
    year: int | None = Field(None, ge=1000, le=9999, description="Year of publication.")
    version: str | None = Field(None, description="Version of the collection.")
    doi: str | None = Field(
        None, description="A DOI that has been reserved for it, alone or as a link."
    )

    @field_validator("doi")
    @classmethod
    def _bare_doi(cls, given: str | None) -> str | None:
        if not given:
            return None
        text = re.sub(r"(?i)^doi[: ] *", "", given.strip())
        link = re.fullmatch(_DOI_LINK, text)
        if not re.fullmatch(_DOI, doi := unquote(link[1]) if link else text):
            raise ValueError(
                f"doi must be a DOI, such as 10.5281/zenodo.1234567, but got {shown(given)}. "
                "Leave it out until the repository has reserved one."
            )
        return doi

"""The `metadata:` block: who made the data, and on what terms it is shared."""

from typing import Annotated, Any

from pydantic import AliasChoices, Field, model_validator

from survres.specs.validation import ONE_OR_MORE, Block, Words


class Creator(Block):
    """A person or a group. A name alone may stand for the whole entry."""

    name: str = Field(description="Such as `Family, Given`, or a group's name.")
    affiliation: str | None = Field(None, description="Their institution.")
    orcid: str | None = Field(None, description="Their ORCID iD.")

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, data: Any) -> Any:
        return {"name": data} if isinstance(data, str) else data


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
    doi: str | None = Field(None, description="A DOI that has been reserved for it.")

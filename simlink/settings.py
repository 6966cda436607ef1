"""The base of every table in a scenario."""

from typing import Any, get_args

from pydantic import BaseModel, ConfigDict, ValidationInfo, field_validator


class Settings(BaseModel):
    """Immutable, and strict about unknown keys. A docstring under a field becomes its line in the reference."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)

    @field_validator("*", mode="before")
    @classmethod
    def _no_flag_for_a_number(cls, value: Any, info: ValidationInfo) -> Any:
        """Pydantic would read true as 1."""
        kind = cls.model_fields[str(info.field_name)].annotation
        if holds_flag(value) and bool not in (kind, *get_args(kind)):
            raise ValueError("this is not a switch, so it cannot be true or false")
        return value


def holds_flag(value: Any) -> bool:
    """Whether a value, or an entry of nested lists, is true or false."""
    return any(map(holds_flag, value)) if isinstance(value, list) else isinstance(value, bool)

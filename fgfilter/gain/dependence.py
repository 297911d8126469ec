"""How a model's errors of prediction move together, between factors and from row to row."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

from .stored import check_fields


@dataclass(frozen=True, eq=False)
class Dependence:
    """The dependence that was seen in training, for some factors."""

    factors: Sequence[Hashable]

    def as_data(self) -> dict[str, Any]:
        """Return the fields that a file or a pickle holds."""
        return {"factors": list(self.factors)}

    @classmethod
    def from_data(cls, data: Any) -> Dependence:
        """Return what `as_data` described, or raise a ValueError or a TypeError."""
        check_fields("dependence", data, ["factors"])
        return cls(**data)

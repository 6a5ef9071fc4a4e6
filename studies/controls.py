"""What governs every run of a comparison."""

from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from ..settings import Settings


class Controls(Settings):
    solver: str = "auto"
    tol: float | None = Field(None, gt=0)
    match_tol: float = Field(1e-4, gt=0)
    mip_gap: float | None = Field(None, ge=0, lt=1)
    max_rounds: int | None = Field(None, ge=1)
    time_limit: float | None = Field(None, gt=0)
    seed: int = Field(0, ge=0)
    reference: bool = True
    lower_bound: bool = False
    loss: float = Field(0.0, ge=0)
    stale: float = Field(0.0, ge=0)
    noise: float = Field(0.0, ge=0)
    delay: int = Field(0, ge=0, le=1000)
    track: list[Literal["prices", "dispatch"]] = Field(default_factory=list)
    workers: int | None = Field(None, ge=1, le=256)
    scheduler: str | None = None

    @field_validator("track", mode="before")
    @classmethod
    def _listed(cls, given: Any) -> Any:
        if not isinstance(given, str):
            return given or []
        names = "prices,dispatch" if given == "both" else given
        return [name.strip() for name in names.split(",")]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.loss + self.stale > 0.99:
            raise ValueError("loss and stale are chances that may sum to 0.99 at most")
        if self.lower_bound and not self.reference:
            raise ValueError("a lower bound is one on the reference, so it needs that")
        if self.workers and self.scheduler:
            raise ValueError("give workers or a scheduler, not both")
        return self

"""Buses and branches."""

from dataclasses import dataclass, field
from math import inf
from typing import ClassVar

from .assets import Asset
from .values import Name, Profile, factor, times


@dataclass(frozen=True, slots=True, kw_only=True)
class Bus:
    """A node of the grid. `name` is its number.

    Attributes:
        title: What a format that names its buses by text calls it.
        reference: Whether it is the slack bus of its island, held at `angle` degrees.
        v_min, v_max: Voltage limits, in per unit.
        shunt_mw, shunt_mvar: The MW that its shunt takes, and the Mvar it gives, at 1 per unit.
        area, zone: Numbers by which regions can be chosen.
        origin: The place in a file, for errors.
    """

    name: int
    title: str = ""
    reference: bool = False
    angle: float = 0.0
    v_min: float = 0.9
    v_max: float = 1.1
    shunt_mw: float = 0.0
    shunt_mvar: float = 0.0
    area: int = 1
    zone: int = 1
    in_service: bool = True
    origin: str = field(default="", compare=False, repr=False)


@dataclass(frozen=True, slots=True, kw_only=True)
class Branch(Asset):
    """A line or transformer: a π section behind a tap. With no impedance it is a closed switch.

    Attributes:
        r, x, charging: Series impedance and total shunt susceptance, in per unit.
        rating: The limit at each end, in MVA; on DC, in MW.
        rating_profile: For each period, a factor on `rating`.
        tap, shift: The ratio at the from end, and its phase shift in degrees.
        angle_min, angle_max: Limits on θ_from − θ_to, in degrees.
        limits_current: On AC, whether `rating` holds at 1 per unit and grows with the voltage.
        end_shunts: On AC, further admittances at its two ends, in per unit.
        feeder: The name of the feeder whose substation this is.
        company: Its TransCo.
    """

    sized_by: ClassVar[str] = "rating"

    name: Name
    from_bus: int
    to_bus: int
    x: float
    r: float = 0.0
    charging: float = 0.0
    rating: float = inf
    rating_profile: Profile = ()
    tap: float = 1.0
    shift: float = 0.0
    angle_min: float = -inf
    angle_max: float = inf
    limits_current: bool = False
    end_shunts: tuple[complex, complex] = (0j, 0j)
    feeder: str = ""  # the one whose substation this is
    company: str | None = None
    in_service: bool = True
    origin: str = field(default="", compare=False, repr=False)

    def limit(self, period: int) -> float:
        return times(self.rating, factor(self.rating_profile, period))

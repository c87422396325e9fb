"""The channel of 3GPP TR 37.885: line of sight or blockage, and shadowing with a memory.

A link keeps its state from one epoch to the next, and forgets it as its ends move against each
other. Which links are moved on depends only on the traffic, and never on a policy's actions.
"""

import math
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from v2x_gym._jit import inlined_kernel
from v2x_gym.model.draws import exponential, normal, rician, uniform
from v2x_gym.model.rows import Floats, Record, Rows
from v2x_gym.model.validation import NonNegative, Number, OrNone, Positive, Validated, lower_case

MODELS = ("highway", "urban", "plain")
_HIGHWAY, _URBAN, _PLAIN = range(len(MODELS))
_LOSSES_DB = {"highway": (32.4, 20.0, 20.0), "urban": (38.77, 16.7, 18.2)}
"""With line of sight: at 1 m and 1 GHz, for each decade of distance, and for each of frequency."""
_K_DB = {"highway": 9.0, "urban": 3.48, "plain": 9.0}
_BLOCKAGE_DB = {"v2v": (9.0, 4.5), "v2i": (5.0, 4.0)}
"""Its mean and deviation, if both antennas are lower than the blocker, and if only one is."""
_IN_SIGHT = -1.0
_SCATTERED, _RENEWAL, _SIGHT, _SHADOW, _BLOCKAGE = 1, 2, 3, 4, 6
"""The draws of a link's key. The phase has the first, and a normal draw takes two."""

Deviation = Annotated[NonNegative, Field(le=30)]
Factor = Annotated[Number, Field(ge=-100, le=100)]


class LinkSettings(Validated):
    """One kind of link. A "plain" one has the system's path loss, and is never blocked."""

    model: Annotated[Literal["highway", "urban", "plain"], BeforeValidator(lower_case)] = "highway"
    carrier_ghz: Annotated[Positive, Field(le=300)] = 5.9
    shadowing_db: Deviation = 3.0
    decorrelation_m: NonNegative = 10.0
    blocked_decorrelation_m: NonNegative = 13.0
    blockage_db: tuple[Annotated[NonNegative, Field(le=100)], Deviation] | None = None
    fading: Annotated[Literal["rayleigh", "rician", "none"], BeforeValidator(lower_case)] = "rician"
    rician_k_db: Factor | None = None
    blocked_rician_k_db: Factor = 0.0

    @model_validator(mode="before")
    @classmethod
    def _from_model_alone(cls, data: Any) -> Any:
        return {"model": data} if isinstance(data, str) else data

    def loss_db(self) -> tuple[float, float]:
        """With line of sight, at 1 m and for each decade. A plain link has none of its own."""
        base, per_decade, per_carrier = _LOSSES_DB[self.model]
        return base + per_carrier * math.log10(self.carrier_ghz), per_decade


class Channel(Validated):
    """The settings of each kind of link. A model's name stands for both."""

    v2i: OrNone[LinkSettings] = None
    v2v: OrNone[LinkSettings] = None

    @model_validator(mode="before")
    @classmethod
    def _from_model_alone(cls, data: Any) -> Any:
        return {"v2i": data, "v2v": data} if isinstance(data, str) else data

    @model_validator(mode="after")
    def _names_a_link(self) -> Self:
        if not (self.v2i or self.v2v):
            raise ValueError("missing value: it needs v2i, v2v or both")
        return self

    def losses_db(self) -> dict[str, Any]:
        """The settings of the system that its models give."""
        links = {"v2i_loss_db": self.v2i, "v2v_loss_db": self.v2v}
        return {key: one.loss_db() for key, one in links.items() if one and one.model != "plain"}


class LinkModel(Record):
    """`LinkSettings` as kernels see them. A pair is for line of sight, and for blockage."""

    used: bool
    model: int
    fades: bool
    shadowing_db: float
    blockage_db: Annotated[Floats, 2]  # its mean and deviation
    decorrelation_m: Annotated[Floats, 2]
    rician_k: Annotated[Floats, 2]


class LinkState(Record):
    """What a link remembers, from the last epoch in which it was moved on."""

    tag: np.uint64  # tells its two ends and its episode from all others
    shadow: float  # in deviations
    blockage_db: float  # below 0 with line of sight
    dx_m: float
    dy_m: float


def link_models(channel: Channel) -> Rows[LinkModel]:
    """That of V2I and that of V2V."""
    return LinkModel.array([_fields(channel.v2i, "v2i"), _fields(channel.v2v, "v2v")])


def _fields(given: LinkSettings | None, kind: str) -> tuple[Any, ...]:
    link = given or LinkSettings()
    in_sight_db = _K_DB[link.model] if link.rician_k_db is None else link.rician_k_db
    k_db = np.array([in_sight_db, link.blocked_rician_k_db])
    return (
        given is not None,
        MODELS.index(link.model),
        link.fading != "none",
        link.shadowing_db,
        link.blockage_db or _BLOCKAGE_DB[kind],
        (link.decorrelation_m, link.blocked_decorrelation_m),
        10 ** (k_db / 10) * (link.fading == "rician"),
    )


@inlined_kernel
def sight_chance(model: int, distance_m: float) -> float:
    """That no vehicle blocks a link."""
    if model == _URBAN:
        return min(1.05 * math.exp(-0.0114 * distance_m), 1.0)
    if model == _HIGHWAY and distance_m > 475:
        return max(0.54 - 0.001 * (distance_m - 475), 0.0)
    return (
        1.0
        if model == _PLAIN
        else min(2.1013e-6 * distance_m**2 - 0.002 * distance_m + 1.0193, 1.0)
    )


@inlined_kernel
def move_link(
    kind: LinkModel,
    link: LinkState,
    tag: np.uint64,
    key: np.uint64,
    offset_m: tuple[float, float, float],
) -> float:
    """Bring a link to its ends' new offset, and return its fading factor.

    With another tag than before, it begins anew. Otherwise its shadowing has the correlation R with
    the last, and with the chance 1 - R it is drawn again whether it is blocked, and by how much.
    """
    (dx_m, dy_m, dz_m), kept = offset_m, 0.0
    reach_m = kind.decorrelation_m[1 if link.blockage_db >= 0 else 0]
    if link.tag == tag and reach_m > 0:
        kept = math.exp(-math.sqrt((dx_m - link.dx_m) ** 2 + (dy_m - link.dy_m) ** 2) / reach_m)
    link.tag, link.dx_m, link.dy_m = tag, dx_m, dy_m
    link.shadow = kept * link.shadow + math.sqrt(1 - kept**2) * normal(key, _SHADOW)
    if uniform(key, _RENEWAL) >= kept:
        distance_m, link.blockage_db = math.sqrt(dx_m**2 + dy_m**2 + dz_m**2), _IN_SIGHT
        if uniform(key, _SIGHT) >= sight_chance(kind.model, distance_m):
            mean_db = kind.blockage_db[0] + max(15 * math.log10(distance_m) - 41, 0.0)
            link.blockage_db = max(mean_db + kind.blockage_db[1] * normal(key, _BLOCKAGE), 0.0)
    power = 1.0
    if kind.fades:
        power = rician(
            kind.rician_k[1 if link.blockage_db >= 0 else 0], exponential(key, _SCATTERED), key
        )
    gain_db = kind.shadowing_db * link.shadow - max(link.blockage_db, 0.0)
    return power * math.exp(math.log(10.0) * gain_db / 10)

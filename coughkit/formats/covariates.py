"""How a saved model encodes its covariates: `columns`, in each of the `stacks` of model.json."""

from typing import TypedDict, final


@final
class NumberColumn(TypedDict):
    """A gap gets `fill`. Values are clipped to the two `limits`, and then standardised."""

    limits: list[float]
    fill: float
    mean: float
    deviation: float


@final
class CategoryColumn(TypedDict):
    """Each level's share of the training rows."""

    shares: dict[str, float]


Column = NumberColumn | CategoryColumn
Columns = dict[str, Column]

"""What the three OPERA models (Zhang et al. 2024) share."""

from typing import Literal

from coughkit_plugins.backbones.published import Published

OperaSize = Literal["tiny", "base"]
CONTRASTIVE_HEAD = r"(g|layer_norm|linear)\."


class Opera(Published):
    """Their front end, licence and data."""

    frontend = {"name": "opera-mel"}
    licence = "CC BY-NC 4.0 (as third parties report; treat the weights as non-commercial)"
    heard = ("coughvid", "uk-covid", "coughseg", "counter-mix")  # the last two hold COUGHVID audio


def hub_file(model: str) -> dict[str, str]:
    """The `hub` of 'CT', 'CE' or 'GT'."""
    return {"base": f"hf://evelyn0414/OPERA/encoder-opera{model}.ckpt"}

"""The network models by name, each with its traits."""

from collections.abc import Callable
from typing import NamedTuple

from ..assembly import Assembly
from ..market import Traits
from .ac import add_ac_network
from .dc import add_dc_network, add_lossy_dc_network, add_transport_network
from .flow_based import add_flow_based_network
from .lindistflow import add_lindistflow_network
from .soc import add_soc_network
from .zonal import add_zonal_network


class Network(NamedTuple):
    add: Callable[[Assembly], None]
    traits: Traits
    keys: tuple[str, ...] = ()  # those of a `Zoning` that it reads


_ZONAL = Traits(linear=True, kirchhoff=False)
_OF_ZONES = ("zones", "redispatch", "redispatch_units")
NETWORKS = {
    "transport": Network(add_transport_network, Traits(linear=True, kirchhoff=False)),
    "dc": Network(add_dc_network, Traits(linear=True)),
    "lossy-dc": Network(add_lossy_dc_network, Traits(linear=False)),
    "ac": Network(add_ac_network, Traits(linear=False, reactive=True)),
    "soc": Network(add_soc_network, Traits(linear=False, reactive=True, relaxation=True)),
    "lindistflow": Network(add_lindistflow_network, Traits(linear=True, reactive=True)),
    "zonal": Network(add_zonal_network, _ZONAL, (*_OF_ZONES, "ntc", "ntc_share")),
    "flow-based": Network(
        add_flow_based_network, _ZONAL, (*_OF_ZONES, "gsk", "base_case", "min_ram")
    ),
}

"""What the variance of the service time does to a queue with many servers."""

import numpy as np
from numpy.typing import ArrayLike

from optimiser.arrays import Floats


def queue_factor(servers: ArrayLike, load: ArrayLike, scv: float) -> Floats:
    """The mean queue of M/G/c over that of M/M/c: Kimura's interpolation between that and Cosmetatos's M/D/c."""
    servers, load = np.asarray(servers, dtype=float), np.asarray(load)
    gain = (
        np.maximum(0.0, 1 - load)
        * np.maximum(0.0, servers - 1)
        * (np.sqrt(4 + 5 * servers) - 2)
        / (16 * load * servers)
    )
    constant = np.minimum(1.0, (1 + gain) / 2)
    return np.asarray((1 + scv) / (2 * scv + (1 - scv) / constant))


def log_erlang_c(servers: Floats, load: Floats) -> Floats:
    """The logarithm of the chance of waiting in M/M/c at a `load` below 1. The servers need not be a whole number."""
    from scipy import special

    offered = servers * load
    log_poisson = servers * np.log(offered) - offered - special.gammaln(servers + 1)
    log_blocked = log_poisson - np.log(special.gammaincc(servers + 1, offered))
    return np.asarray(log_blocked - np.log1p(load * np.expm1(log_blocked)))

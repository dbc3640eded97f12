"""The solvers that a sweep can run beside ours."""

from __future__ import annotations

import functools
import shutil
import subprocess
from collections.abc import Callable
from importlib import metadata
from importlib.util import find_spec
from typing import NamedTuple

from anycone.experiments.families.reformulation import epigraph
from anycone.experiments.judge.answer import Request, Run
from anycone.experiments.peers import conic as conic_peers
from anycone.experiments.peers import quadratic as quadratic_peers
from anycone.experiments.peers import semidefinite as semidefinite_peers
from anycone.precision.errors import InputError, MissingDependencyError
from anycone.problem import Problem


class Peer(NamedTuple):
    """``module`` is None for a program. ``restate`` gives the problem that it is judged on."""

    prepare: Callable[[Problem, Request], Run]
    module: str | None
    package: str
    restate: Callable[[Problem], Problem] | None = None


PEERS = {
    "clarabel": Peer(conic_peers.clarabel, "clarabel", "clarabel"),
    "piqp": Peer(quadratic_peers.piqp, "piqp", "piqp"),
    "ecos": Peer(conic_peers.ecos, "ecos", "ecos", epigraph),
    "highs": Peer(quadratic_peers.highs, "highspy", "highspy"),
    "ipx": Peer(functools.partial(quadratic_peers.highs, method="ipx"), "highspy", "highspy"),
    "hipo": Peer(
        functools.partial(quadratic_peers.highs, method="hipo"), "highspy_extras", "highspy[extras]"
    ),
    "scs": Peer(conic_peers.scs, "scs", "scs"),
    "csdp": Peer(semidefinite_peers.csdp, None, "coinor-csdp"),
    "sdpa-gmp": Peer(
        semidefinite_peers.sdpa_gmp,
        "sdpap",
        "sdpa-multiprecision",
        semidefinite_peers.with_float_entries,
    ),
}


def require(name: str) -> None:
    """Raise InputError unless this peer is known and installed."""
    if name not in PEERS:
        raise InputError(f"unknown peer {name!r}: use {', '.join(PEERS)}")
    _, module, package, _ = PEERS[name]
    if not (find_spec(module) if module else shutil.which(name)):
        command = f'pip install "{package}"' if module else f"apt-get install {package}"
        raise MissingDependencyError(f"the peer {name} is not installed: {command}")


@functools.cache
def version(name: str) -> str:
    """The installed version of a peer."""
    if PEERS[name].module:
        return metadata.version(PEERS[name].package.partition("[")[0])
    banner = subprocess.run([name], capture_output=True, text=True, timeout=60).stdout
    return banner.partition("\n")[0].removeprefix("CSDP").strip()

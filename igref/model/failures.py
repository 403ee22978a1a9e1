"""When a derivative fails: which operation of which node is the cause, and the way round it."""

import autograd.numpy as anp
import numpy as np
from autograd.tracer import isbox

from .autodiff import Operation, failed_operation, record, upstream
from .draws import CHUNK, independent
from .laws import OutOfDomain
from .params import Array
from .remedies import UNUSED_BRANCH, remedy
from .system import System, Values

SPREADS = (1.0, 2.0)  # scales of the draws that look for the cause; wide ones reach rare rows


def check_finite(system: System, gradient: np.ndarray) -> np.ndarray:
    """The gradient, or an error that names the operation which made it NaN or infinite."""
    finite = np.isfinite(gradient)
    if finite.all():
        return gradient
    label = system.layout.labels()[np.argmin(finite)]
    z = independent(system, CHUNK, np.random.default_rng(0))
    causes = (_cause(system, {name: spread * z[name] for name in z}) for spread in SPREADS)
    unknown = (
        "it is so on rare draws only. Look for a root, a logarithm or an angle of what may be 0, "
        "and for an overflow"
    )
    raise OutOfDomain(
        f"the derivative in parameter {label!r} is NaN or infinite: "
        + next(filter(None, causes), unknown)
    )


@np.errstate(all="ignore")
def _cause(system: System, z: Values) -> str | None:
    """The node and the operation whose derivative fails on the draws `z`, if any, with advice."""
    ends: dict[str, Operation] = {}  # the last operation of each node that η moves
    rng = np.random.default_rng(0)

    def total(eta: Array) -> Array:
        moving = {name: value for name, value in system.forward(z, eta).items() if isbox(value)}
        ends.update({name: value._node for name, value in moving.items()})
        return sum(anp.sum(value * rng.standard_normal(value.shape)) for value in moving.values())

    try:
        failed = failed_operation(record(total, system.eta)[1], 1.0)
    except ValueError:  # the wider draws have left some node's domain
        return None
    for name, end in ends.items():  # parents come first, so the first to reach it is its own node
        if failed is not None and failed in upstream(end):
            selections = (each for each in upstream(end) if each.name == "where")
            in_branch = any(failed in upstream(where) for where in selections)
            advice = remedy(failed.name) + (UNUSED_BRANCH if in_branch else "")
            return f"in node {name!r}, the derivative of {failed.name} fails; {advice}"
    return None

"""The answer that a case is judged against: solved if that can be done, and otherwise sampled."""

import hashlib
import json
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from functools import lru_cache
from pathlib import Path

from ... import _sampling
from ..._answer import Answer
from ..._model.errors import Unsupported
from ..._model.files import plain
from ..._model.graph import Model
from ..._model.parse import ModelLike, load_model
from ..._solve import solve
from .._cases.families import SAMPLED_FAMILIES
from . import cache as _cache

SAMPLING_RTOL = 0.007  # Three such errors add 2% to the default tolerance of 5%.
REMEMBERED = 256  # Models whose results stay in memory: more than one seed's cases.


@dataclass(frozen=True)
class Case:
    """A model that compares by its content, so that what follows from it can be remembered."""

    model: Model = field(compare=False)
    text: str
    sampled: bool  # Quadrature is not even tried: it can take long to give up.


def as_case(name: str, source: ModelLike) -> Case:
    model, family = load_model(source), name.partition("_")[0]
    return Case(model, json.dumps(plain(asdict(model))), family in SAMPLED_FAMILIES)


@lru_cache(maxsize=REMEMBERED)
def true_answer(case: Case) -> Answer:
    """A sampled truth is slow to make, so it is kept on disk."""
    # The key changes with the model, the tolerance and the oracle's code: no entry goes stale.
    key = _digest(f"{case.text} {SAMPLING_RTOL} {_code_digest()}".encode())
    if (cached := _cache.read(key)) is not None:
        return cached
    if not case.sampled:
        with suppress(Unsupported):
            return solve(case.model, method="exact")
    # Seeded by the model: the same on every run, and independent of any user's own sampling.
    seed = int(_digest(case.text.encode()), 16)
    answer = _sampling.simulate(case.model, seed, SAMPLING_RTOL)
    _cache.write(key, answer)
    return answer


@lru_cache(maxsize=1)
def _code_digest() -> str:
    package = Path(_sampling.__file__).parents[1]
    sources = sorted([*package.glob("_*.py"), *package.glob("_*/*.py")])
    return _digest(b"".join(path.read_bytes() for path in sources))


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()

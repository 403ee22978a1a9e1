"""Parameters as trees: dicts, lists and tuples, with numbers and arrays as leaves."""

import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
from autograd.tracer import getval

Path = tuple[Any, ...]  # the keys and positions that lead from the root


def leaves(tree: Any, path: Path = ()) -> Iterator[tuple[Path, Any]]:
    if not _is_branch(tree, path):
        yield path, tree
        return
    for key in keys_of(tree):
        yield from leaves(tree[key], (*path, key))


def keys_of(branch: Any) -> list[Any]:
    return list(branch) if isinstance(branch, Mapping) else list(range(len(branch)))


def map_tree(f: Callable[[Path, Any], Any], tree: Any, path: Path = ()) -> Any:
    """The same tree, with f(path, leaf) for each leaf."""
    if not _is_branch(tree, path):
        return f(path, tree)
    children = {key: map_tree(f, tree[key], (*path, key)) for key in keys_of(tree)}
    if isinstance(tree, Mapping):
        return children
    if hasattr(tree, "_fields"):  # a named tuple
        return type(tree)(*children.values())
    return type(tree)(children.values())


def untraced(tree: Any) -> Any:
    """The plain numbers of a tree that autograd is tracing, as a whole or in parts."""
    tree = getval(tree)
    if isinstance(tree, Mapping):
        return {key: untraced(value) for key, value in tree.items()}
    if isinstance(tree, list | tuple):
        return [untraced(value) for value in tree]
    return tree


def _is_branch(value: Any, path: Path) -> bool:
    """Whether a value is a subtree, and not one array.

    A rectangular list of numbers is one array. At a dict's top level, so is one of arrays.
    """
    if not isinstance(value, list | tuple):
        return isinstance(value, Mapping)
    at_top = len(path) == 1 and isinstance(path[0], str)
    is_array = bool(path) and (at_top or _is_numbers(value)) and _is_rectangular(value)
    return not is_array or _mixes_real_and_complex(value)


def _mixes_real_and_complex(items: Any) -> bool:
    """Whether stacking these arrays would make some real ones complex."""
    return len({np.iscomplexobj(item) for item in items if isinstance(item, np.ndarray)}) > 1


def _is_numbers(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return all(map(_is_numbers, value))
    return np.isscalar(value)


def _is_rectangular(value: Any) -> bool:
    return _shape(value) is not None


def _shape(value: Any) -> tuple[int, ...] | None:
    """The shape that NumPy would give a value, or None if it is no array."""
    if not isinstance(value, list | tuple):
        return np.shape(value) if np.isscalar(value) or hasattr(value, "__array__") else None
    shapes = set(map(_shape, value)) or {()}
    if len(shapes) > 1 or None in shapes:
        return None
    return (len(value), *(shapes.pop() or ()))


def spell_path(path: Path) -> str:
    """A path as a name: encoder.layers[0][1]."""
    steps = (f".{key}" if isinstance(key, str) else f"[{key}]" for key in path)
    return "".join(steps).removeprefix(".")


def find(tree: Any, name: str) -> Path:
    """The path that a name spells, which may end inside an array. Raises KeyError."""
    if isinstance(tree, Mapping) and name in tree:
        return (name,)
    path = []
    for step in re.findall(r"""[^./\[\]'", ]+""", name):
        is_number = not isinstance(tree, Mapping | list | tuple) and not getattr(tree, "ndim", 0)
        keys = {} if is_number else {str(key): key for key in keys_of(tree)}
        if step not in keys:
            raise KeyError(name)
        path.append(keys[step])
        tree = tree[path[-1]]
    if not path:
        raise KeyError(name)
    return tuple(path)


def follow(tree: Any, path: Path) -> Any:
    for key in path:
        tree = tree[key]
    return tree


def lookup(tree: Any, name: str) -> Any:
    return follow(tree, find(tree, name))

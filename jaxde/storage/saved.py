"""Runs as a file or a result keeps them: named arrays, and a header that says what they are for."""

import json
from typing import Any

import jax
import numpy as np

from jaxde.arrays import PyTree
from jaxde.pytree import Pytree, static
from jaxde.search.search import Search
from jaxde.search.state import State
from jaxde.storage.files import VERSION, Arrays, FilePath, fill_tree, read_arrays, write_arrays
from jaxde.storage.migration import migrated
from jaxde.storage.outline import from_outline, outline_of
from jaxde.storage.recipe import recipe_of


class Saved(Pytree):
    """The array "marks" has the counts of evaluations at which the states keep their history."""

    arrays: Arrays
    text: str = static()

    @classmethod
    def of(cls, search: Search, arrays: Arrays, **header: Any) -> "Saved":
        header |= {"version": VERSION, "max_evaluations": int(search.max_evaluations)}
        header |= {"recipe": recipe_of(search), "aux": outline_of(search.aux)}
        return cls(arrays, json.dumps(header))

    @classmethod
    def read(cls, path: FilePath, kind: str) -> "Saved":
        header, arrays = migrated(path, *read_arrays(path, kind))
        return cls(arrays, json.dumps(header))

    def write(self, path: FilePath, kind: str) -> None:
        write_arrays(path, kind, self.header, self.arrays)

    @property
    def header(self) -> dict[str, Any]:
        return json.loads(self.text)

    def has(self, prefix: str) -> bool:
        return any(name.startswith(prefix) for name in self.arrays)

    def marks_for(self, budget: int, history_size: int | None) -> np.ndarray | None:
        """A file's history keeps its entries as long as these two stay the same."""
        marks, header = self.arrays["marks"], self.header
        same = header["max_evaluations"] == budget
        same &= header["recipe"]["history_size"] == history_size
        return marks if same and isinstance(marks, np.ndarray) and marks.ndim == 1 else None

    def blank_aux(self) -> PyTree:
        """Zeros like one design's extra data, which a host objective shows only when called."""
        prefix = "state.record.aux" if self.has("state.") else "finished.aux"
        lead = self.arrays["state.status" if self.has("state.") else "finished.status"].ndim
        lead += np.ndim(self.header.get("identity", {}).get("maximize"))  # A front has rows.

        def zeros(path: str) -> np.ndarray:
            array = self.arrays[prefix + path]
            return np.zeros(array.shape[lead:], array.dtype)

        return from_outline(self.header["aux"], zeros)

    def tree(self, like: PyTree, prefix: str) -> PyTree:
        """The saved arrays in the structure of `like`, whose extra data may be `blank_aux`."""
        paths = jax.tree.leaves_with_path(from_outline(self.header["aux"], str))
        aliases = {
            name.removesuffix(saved) + jax.tree_util.keystr(path): array
            for path, saved in paths
            for name, array in self.arrays.items()
            if name.endswith(f".aux{saved}")
        }
        return fill_tree(like, aliases | self.arrays, prefix)

    def states(self, search: Search, prefix: str = "state") -> State:
        """Raises KeyError for a missing array, but a whole part may be missing."""
        like = state_shapes(search)
        parts = {n: part for n, part in like.parts.items() if self.has(f"{prefix}.parts[{n!r}]")}
        return self.tree(like.replace(parts=parts), prefix)

    def __repr__(self) -> str:
        return f"<saved state of {len(self.arrays)} arrays>"


def state_shapes(search: Search) -> State:
    """The structure of one run's state, for saved arrays to fill."""
    return search.init.eval_shape(search, jax.random.key(0, impl="threefry2x32"))

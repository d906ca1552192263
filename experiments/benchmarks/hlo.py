"""What an optimised GPU program costs, read from its text."""

import math
import re
from collections import Counter
from typing import NamedTuple

_FREE = {
    *("parameter", "constant", "tuple", "get-tuple-element", "bitcast"),
    *("after-all", "opt-barrier", "add-dependency", "copy-done", "async-done", "fusion-done"),
}
_INSTRUCTION = re.compile(r"\s*(?:ROOT )?%(\S+) = (\(.*?\)|\S+) ([\w-]+)\((.*?)\)(?:, (.*))?$")
_READS_PART = ("gather", "dynamic-slice", "slice")
_WRITES_PART = ("scatter", "dynamic-update-slice")


class Instruction(NamedTuple):
    name: str
    size: int
    operation: str
    operands: list[str]
    attributes: str

    def called(self, role):
        return re.search(rf"{role}=%([\w.-]+)", self.attributes)[1]

    @property
    def trips(self):
        known = re.search(r'"known_trip_count":\{"n":"(\d+)"', self.attributes)
        return int(known[1]) if known else None


class Program:
    def __init__(self, text):
        self.computations = {}
        for entry, name, body in re.findall(r"(?ms)^(ENTRY )?%(\S+) \([^\n]*\{\n(.*?)^\}", text):
            matches = filter(None, map(_INSTRUCTION.match, body.splitlines()))
            self.computations["main" if entry else name] = {m[1]: _instruction(m) for m in matches}

    def loops(self, computation="main"):
        return [i for i in self.computations[computation].values() if i.operation == "while"]

    def cost(self, computation):
        """Kernels, flags that the host waits for, library calls and bytes, for one pass.

        A loop of unknown length counts as one trip, and a branch as taken.
        """
        total, own = Counter(), self.computations[computation]
        for step in own.values():
            if step.operation == "while":
                total += self.loop_cost(step)
            elif step.operation == "conditional":
                branches = re.findall(r"%([\w.-]+)", step.attributes.partition(", metadata")[0])
                total += max(map(self.cost, branches), key=lambda cost: cost["kernels"])
                total["flags"] += 1
            elif step.operation == "call":
                total += self.cost(step.called("to_apply"))
            elif step.operation not in _FREE:
                total["library" if step.operation == "custom-call" else "kernels"] += 1
                total["bytes"] += self._traffic(step, own)
        return total

    def loop_cost(self, loop):
        body = self.cost(loop.called("body"))
        if loop.trips is None:
            return body + self.cost(loop.called("condition")) + Counter(flags=1)
        return Counter({name: amount * loop.trips for name, amount in body.items()})

    def _traffic(self, step, siblings):
        """Each operand is read once and each output written once, or the part that is indexed."""
        sizes = [siblings[name].size for name in step.operands]
        if step.operation != "fusion":
            return step.size + sum(sizes)
        inner = self.computations[step.called("calls")]
        total = sum(_read(i, inner) for i in inner.values() if i.operation == "parameter")
        for part in (i for i in inner.values() if i.operation in _WRITES_PART):
            update = inner[part.operands[-1 if part.operation == "scatter" else 1]]
            total += 2 * (update.size - part.size)
        return max(total + step.size, 0)


def _instruction(match):
    name, shape, operation, operands, attributes = match.groups("")
    names = re.findall(r"%([\w.-]+)", operands)
    return Instruction(name, _size(shape), operation, names, attributes)


def _read(source, computation):
    def amount(user):
        if user.operation == "bitcast":
            return _read(user, computation)
        indexed = user.operation in _READS_PART and user.operands[0] == source.name
        return user.size if indexed else source.size

    users = (user for user in computation.values() if source.name in user.operands)
    return min(source.size, sum(map(amount, users)))


def _size(shape):
    arrays = re.findall(r"[a-z]+(\d*)\[([\d,]*)\]", shape)
    return sum(
        int(bits or 8) // 8 * math.prod(map(int, filter(None, dims.split(","))))
        for bits, dims in arrays
    )

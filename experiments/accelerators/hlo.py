"""Counting what a compiled GPU program does, from XLA's text of it.

The host waits for the device at each conditional, and at each turn of a loop whose number of turns
was not known when compiling.
"""

import re
from collections import Counter
from typing import NamedTuple

HEADER = re.compile(r"^(ENTRY )?%(\S+) \(.*\{$")
INSTRUCTION = re.compile(r"^\s+(?:ROOT )?%\S+ = (\(.*?\)|\S+) ([a-z][a-z-]*)\((.*)$")
CALLED = re.compile(r"(?:body|calls|to_apply|(?:true|false)_computation)=%([\w.-]+)")
BRANCHES = re.compile(r"branch_computations=\{(.*?)\}")
TURNS = re.compile(r'"known_trip_count":\{"n":"(\d+)"')
NO_WORK = {"parameter", "constant", "tuple", "get-tuple-element", "bitcast", "opt-barrier"}
NO_WORK |= {"after-all", "add-dependency"}


class Instruction(NamedTuple):
    shape: str
    operation: str
    rest: str


def count(text: str, turns: int, records: int) -> Counter[str]:
    """The "waits", "kernels", "gathers" and "record copies" of one call, over the worst branches.

    The outermost open loop takes `turns` turns. Open loops inside it count as one turn, so the
    result is then a lower bound, and "open loops" says how often that happened. An array of
    records is told by an axis of length `records`.
    """
    computations, entry = _parse(text)
    of_records = re.compile(rf"[\[,]{records}[,\]]")

    def within(name: str, outermost: bool) -> Counter[str]:
        total: Counter[str] = Counter()
        for shape, operation, rest in computations[name]:
            called = CALLED.findall(rest) + re.findall(
                r"%([\w.-]+)", "".join(BRANCHES.findall(rest))
            )
            if operation == "while":
                known, turn = TURNS.search(rest), within(called[0], False)
                turn.update({"waits": not known, "open loops": not known and not outermost})
                times = int(known[1]) if known else turns if outermost else 1
                total.update({what: times * number for what, number in turn.items()})
            elif operation == "conditional":
                worst: Counter[str] = Counter()
                for branch in called:
                    worst |= within(branch, False)
                total += worst + Counter(waits=1)
            elif operation in ("call", "async-start"):
                total += within(called[0], outermost)
            elif operation not in NO_WORK and not operation.endswith("-done"):
                total["kernels"] += 1
                total["gathers"] += operation.startswith("all-gather")
                copies = operation.startswith("copy") or "copy" in "".join(called)
                total["record copies"] += copies and bool(of_records.search(shape))
        return total

    return within(entry, True)


def _parse(text: str) -> tuple[dict[str, list[Instruction]], str]:
    computations: dict[str, list[Instruction]] = {}
    current: list[Instruction] = []
    for line in text.splitlines():
        if header := HEADER.match(line):
            current = computations[header[2]] = []
            if header[1]:
                entry = header[2]
        elif instruction := INSTRUCTION.match(line):
            current.append(Instruction(*instruction.groups()))
    return computations, entry

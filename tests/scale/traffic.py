"""What a compiled program sends between devices, read from XLA's text of it."""

import math
import re

KINDS = "all-gather|all-reduce|all-to-all|collective-permute|reduce-scatter|collective-broadcast"


def collectives(text):
    return set(re.findall(rf" ({KINDS})[\w-]*\(", text))


def permutes(text):
    return len(re.findall(r" collective-permute[\w-]*\(", text))


def links(text):
    """Every pair of a sender and a receiver."""
    lists = re.findall(r"source_target_pairs=\{([\d{},]*)\}", text)
    return {(int(p), int(q)) for pairs in lists for p, q in re.findall(r"(\d+),(\d+)", pairs)}


def bytes_sent(text):
    """At most, in one call, as if every device took part in each permute.

    A branch counts as its dearest case, and a loop of unknown length as one turn.
    """
    bodies = dict(re.findall(r"(?ms)^(?:ENTRY )?%(\S+) [^\n]*\{\n(.*?)^\}", text))

    def of_line(line):
        if found := re.search(r"= \(?([a-z]+?)(\d*)\[([\d,]*)\]\S* collective-permute\(", line):
            return int(found[2] or 8) // 8 * math.prod(map(int, re.findall(r"\d+", found[3])))
        called = re.findall(
            r"(?:body|calls|to_apply|e_computation)=%([\w.-]+)|branch_computations=\{(.*?)\}", line
        )
        names = [name.strip(" %") for pair in called for name in "".join(pair).split(",")]
        turns = re.search(r'known_trip_count":\{"n":"(\d+)', line)
        return max(map(of_body, names), default=0) * (int(turns[1]) if turns else 1)

    def of_body(name):
        return sum(map(of_line, bodies[name].splitlines()))

    return of_body(re.search(r"ENTRY %(\S+)", text)[1])

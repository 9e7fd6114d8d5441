"""How figures look: each method's line, and the type."""

import zlib
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colours, with four of Paul Tol's: both sets are made for colour-blind readers.
VERMILION, BLUE, GREEN, ORANGE, PINK, SKY = (
    "#D55E00",
    "#0072B2",
    "#009E73",
    "#E69F00",
    "#CC79A7",
    "#56B4E9",
)
INDIGO, WINE, OLIVE, BLACK, GREY = "#332288", "#882255", "#999933", "#000000", "#777777"
PURPLE, TEAL = "#AA4499", "#44AA99"
COLOURS = (BLUE, VERMILION, GREEN, ORANGE, PINK, SKY, INDIGO, WINE, OLIVE)
_LONG_DASHES, _DASH_DOT_DOT = (0, (9, 1.5)), (0, (3, 1, 1, 1, 1, 1))

# A colour is a family, and the dashes tell its members apart.
_LINES = {
    "mgadsgd": (VERMILION, "-"),
    "mg-dsgd": (VERMILION, "--"),
    "tracked": (BLACK, "-"),
    "damped": (PURPLE, "-"),
    "dsgd": (BLUE, "-"),
    "dual-averaging": (BLUE, ":"),
    "d-masg": (SKY, "-."),
    "exact-diffusion": (GREEN, "-"),
    "d2": (GREEN, "--"),
    "nids": (GREEN, ":"),
    "extra": (GREEN, "-."),
    "dsgt": (ORANGE, "--"),
    "lmt": (OLIVE, "-"),
    "acc-gt": (PINK, "--"),
    "acc-gt-ca": (PINK, "-"),
    "mudag": (WINE, "-."),
    "apm-c": (WINE, ":"),
    "opapc": (WINE, "--"),
    "msda": (INDIGO, "-"),
    "admm": (INDIGO, "--"),
    "ogt": (PINK, _LONG_DASHES),
    "daccgd": (INDIGO, _LONG_DASHES),
    "detag": (ORANGE, "-."),
    "dsmt": (OLIVE, "--"),
    "adom-plus": (INDIGO, "-."),
    "decentralized": (SKY, "-"),
    "central-sgd": (GREY, ":"),
    "central-asgd": (GREY, "--"),
    "choco-sgd": (BLUE, _LONG_DASHES),
    "lead": (GREEN, _LONG_DASHES),
    "beer": (ORANGE, _LONG_DASHES),
    "sgp": (BLUE, _DASH_DOT_DOT),
    "push-diging": (ORANGE, _DASH_DOT_DOT),
    "push-pull": (OLIVE, _DASH_DOT_DOT),
    "local-dsgd": (BLUE, "--"),
    "k-gt": (ORANGE, "-"),
    "led": (TEAL, "-"),
    "scaffnew": (TEAL, "--"),
    "gt-saga": (BLUE, "-."),
    "gt-svrg": (SKY, _LONG_DASHES),
    "gt-sarah": (SKY, _DASH_DOT_DOT),
    "acc-vr-extra": (GREEN, _DASH_DOT_DOT),
    "pg-extra": (TEAL, "-."),
    "qg-dsgdm": (SKY, "--"),
    "decentlam": (SKY, ":"),
    "relay-sgd": (INDIGO, ":"),
    "clipped-gossip": (TEAL, ":"),
    "statistical limit": (BLACK, (0, (6, 2, 1, 2))),
}
MARKERS = "os^vDPX<>*"
_OTHER_DASHES = ((0, (5, 1, 1, 1, 1, 1)), (0, (7, 2)), (0, (2, 1)))

_PAPER = {
    "font.size": 8,
    "axes.titlesize": 8,
    "legend.fontsize": 7,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "grid.alpha": 0.25,
    "grid.linewidth": 0.5,
    "lines.linewidth": 1.3,
    "lines.markersize": 3.5,
    "legend.frameon": False,
    "legend.handlelength": 2.6,
    "figure.figsize": (3.4, 2.6),
    "figure.constrained_layout.use": True,
}


def line_style(method: str) -> dict[str, Any]:
    """The `color` and `linestyle` that the method of this name has in every figure."""
    number = zlib.crc32(method.encode())
    other = COLOURS[number % len(COLOURS)], _OTHER_DASHES[number // 9 % len(_OTHER_DASHES)]
    colour, dashes = _LINES.get(method, other)
    return {"color": colour, "linestyle": dashes}


def line_styles(methods: Sequence[str], details: Sequence[Mapping[str, Any]]) -> list[dict]:
    """For lines of these methods, each with the details that tell it from its fellows.

    Colour follows what varies. A method alone gets a colour for each line. Among others it keeps
    its dashes, and its lines are shades of its colour. Equal details get equal markers.
    """
    styles: list[dict[str, Any]] = [{} for _ in methods]
    marked: dict[str, int] = {}
    for method, own in _unlike_lines(methods).items():
        lines = [place for place, name in enumerate(methods) if name == method]
        if len(lines) == 1:
            styles[lines[0]] = own | _family_marker(own["color"], styles)
            continue
        alone = len(lines) == len(methods)
        colours = _colours(details) if alone else _shades(own["color"], len(lines))
        keys = [repr(details[place]) for place in lines]
        for count, (place, colour) in enumerate(zip(lines, colours, strict=True)):
            mark = marked.setdefault(
                f"{keys[count]} {keys[:count].count(keys[count])}", len(marked)
            )
            styles[place] = own | {
                "color": colour,
                "marker": MARKERS[mark % len(MARKERS)],
                "markevery": (0.2 * count / len(lines), 0.2),
                "fillstyle": "full" if mark < len(MARKERS) else "none",
            }
    return styles


def _family_marker(colour: str, earlier: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """Dashes alone hardly tell apart two noisy curves of one colour."""
    count = sum(style.get("color") == colour for style in earlier)
    marker = {"marker": MARKERS[(count - 1) % len(MARKERS)], "markevery": (0.04 * count, 0.2)}
    return marker if count else {}


def _unlike_lines(methods: Sequence[str]) -> dict[str, dict[str, Any]]:
    """The lines of two users' methods can be equal by chance."""
    lines: dict[str, dict[str, Any]] = {}
    for method in dict.fromkeys(methods):
        line, used = line_style(method), [line_style(name)["color"] for name in methods]
        if line in lines.values():
            used += [each["color"] for each in lines.values()]
            line["color"] = min(COLOURS, key=used.count)
        lines[method] = line
    return lines


def _colours(details: Sequence[Mapping[str, Any]]) -> list[str]:
    """From dark to light if one number varies; otherwise as unlike as can be."""
    from matplotlib import colormaps, colors

    values = [value for each in details for value in each.values()]
    ordered = len(values) == len(details) and all(type(value) in (int, float) for value in values)
    if not ordered and len(details) <= len(COLOURS):
        return list(COLOURS[: len(details)])
    ranks = np.argsort(np.argsort(values)) if ordered else np.arange(len(details))
    return list(map(colors.to_hex, colormaps["viridis"](0.85 * ranks / ranks.max())))


def _shades(colour: str, count: int) -> list[str]:
    from matplotlib.colors import to_hex, to_rgb

    rgb = np.array(to_rgb(colour))
    lighter = np.linspace(-0.4 if rgb.any() else 0, 0.45, count)
    return [to_hex(tuple(rgb + share * (1 - rgb if share > 0 else rgb))) for share in lighter]


def paper_style() -> AbstractContextManager[None]:
    """A context with type and sizes for a paper's column. It leaves no setting changed."""
    import matplotlib

    return matplotlib.rc_context(_PAPER)  # type: ignore[arg-type]


def as_text(text: object) -> str:
    """Stop matplotlib from reading dollars as mathematics, or hiding what begins with _."""
    text = str(text).replace("$", r"\$")
    return "\u200b" + text if text.startswith("_") else text


def axes_or_new(ax: "Axes | None") -> "Axes":
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]

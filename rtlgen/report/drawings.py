"""The data-movement graph and the growth of the pool, as SVG."""

import cmath
from collections.abc import Iterator, Sequence
from xml.etree.ElementTree import Element

from rtlgen.report.markup import html
from tiler.rtl.terms import Term

# Points are complex numbers.
_NODE_RADIUS = 34
_BEND = 24
_MARGIN = 10
_LINE = 13
_LONGEST_NAME = 8
"""A longer one is squeezed into its circle."""


def movement_graph(moves: Sequence[tuple[Term, Term, int]]) -> Element:
    """The busiest place is in the middle and the others are around it. An arrow bears its cheapest move's cost."""
    costs: dict[tuple[Term, Term], int] = {}
    for source, destination, cost in moves:
        costs[source, destination] = min(cost, costs.get((source, destination), cost))
    points = _lay_out(list(costs))
    reach = _NODE_RADIUS + _MARGIN
    left, right, top, bottom = (
        extreme((getattr(point, axis) for point in points.values()), default=0) + sign * reach
        for axis in ("real", "imag")
        for extreme, sign in ((min, -1), (max, 1))
    )
    head = html.marker(
        html.path(d="M0 0L8 3L0 6z"), id="head", markerWidth=8, markerHeight=6, refX=8, refY=3, orient="auto"
    )
    return html.svg(
        html.defs(head),
        (_arrow(points[a], points[b], cost) for (a, b), cost in costs.items() if a is not b),
        (_node(place, point, costs.get((place, place))) for place, point in points.items()),
        viewBox=f"{left:.0f} {top:.0f} {right - left:.0f} {bottom - top:.0f}",
        width=round(right - left),
        role="img",
        aria_label="The data-movement graph",
    )


def _lay_out(edges: Sequence[tuple[Term, Term]]) -> dict[Term, complex]:
    neighbours: dict[Term, list[Term]] = {}
    for source, destination in edges:
        neighbours.setdefault(source, []).append(destination)
        neighbours.setdefault(destination, []).append(source)
    if not neighbours:
        return {}
    hub = max(neighbours, key=lambda place: len(set(neighbours[place])))
    # Linked places go side by side on the ring, so that their arrows do not cross the middle.
    ring: list[Term] = []
    waiting = [place for place in reversed(neighbours) if place is not hub]
    while waiting:
        if (place := waiting.pop()) not in ring:
            ring.append(place)
            waiting += [each for each in reversed(neighbours[place]) if each is not hub and each not in ring]
    places = max(len(ring), 5)
    radius = max(150, 22 * places)
    return {hub: 0j} | {place: cmath.rect(radius, cmath.tau * index / places) for index, place in enumerate(ring)}


def _arrow(source: complex, destination: complex, cost: int) -> Element:
    """It bends to one side, which leaves room for the arrow back."""
    control = (source + destination) / 2 + _towards(source, destination) * _BEND * 1j
    start, end = (centre + _towards(centre, control) * (_NODE_RADIUS + 2) for centre in (source, destination))
    middle = (start + 2 * control + end) / 4
    course = "M{} Q{} {}".format(*(f"{point.real:.1f} {point.imag:.1f}" for point in (start, control, end)))
    return html.g(
        html.path(d=course, marker_end="url(#head)"), html.text(str(cost), x=middle.real, y=middle.imag), class_="move"
    )


def _towards(start: complex, goal: complex) -> complex:
    return (goal - start) / abs(goal - start)


def _node(place: Term, centre: complex, copy_cost: int | None) -> Element:
    is_bank = place.op == "temp"
    lines = [place.bank if is_bank else str(place), f"{place.width} bits"]
    lines += [] if copy_cost is None else [f"copy {copy_cost}"]
    top = centre.imag - _LINE * (len(lines) - 1) / 2
    labels = [html.text(line, x=centre.real, y=top + _LINE * index) for index, line in enumerate(lines)]
    if len(lines[0]) > _LONGEST_NAME:
        labels[0].attrib.update(textLength=str(2 * _NODE_RADIUS - _MARGIN), lengthAdjust="spacingAndGlyphs")
    circle = html.circle(cx=centre.real, cy=centre.imag, r=_NODE_RADIUS)
    return html.g(circle, labels, class_="place bank" if is_bank else "place")


def pool_plot(sizes: Sequence[int]) -> Element:
    """A bar a round. What the round added is drawn on top of what was there."""
    step, bar, floor, tallest = 64, 40, 190, 165
    scale = tallest / max([1, *sizes])

    def column(index: int, size: int) -> Iterator[Element]:
        left, before = step * index + (step - bar) // 2, min(size, sizes[index - 1]) if index else 0
        yield html.rect(x=left, y=floor - size * scale, width=bar, height=size * scale, class_="added")
        yield html.rect(x=left, y=floor - before * scale, width=bar, height=before * scale, class_="earlier")
        yield html.text(str(size), x=left + bar / 2, y=floor - size * scale - 10)
        yield html.text(f"round {index + 1}", x=left + bar / 2, y=floor + 14, class_="quiet")

    width = step * len(sizes)
    return html.svg(
        (column(index, size) for index, size in enumerate(sizes)),
        html.path(d=f"M0 {floor}H{width}", class_="axis"),
        viewBox=f"0 0 {width} {floor + 26}",
        width=round(width * 1.3),
        role="img",
        aria_label=f"Entries in the pool after each round: {', '.join(map(str, sizes))}",
    )

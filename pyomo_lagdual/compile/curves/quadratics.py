"""The products of the cost as a sum of squares, w_1 s_1^2 + ... + w_n s_n^2, with s linear and w >= 0 in any scenario.

A product that is written as a square stays one. The others are multiplied out into a matrix for each product of events,
and split into groups of columns that share no term. A group's matrix Q is convex exactly if its pivoted Cholesky
factor L leaves no remainder, and then v'Qv is the sum of the squares of L'v.
"""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy
from scipy.linalg import lapack

from ...core.arrays import Floats
from ...core.tolerances import NOISE
from ..polynomial import COLUMN, MAX_TERMS, SHIFT, Curved, Polynomial, add_to
from ..ranges import value_range
from ..reader import Reader
from .terms import Product, Term, refused

_MOST_PAIRS = 2  # for each column
_MOST_EVENTS = 6  # in the matrix of one group, for each of their states to be factored

Weights = dict[tuple[int, int], Polynomial]  # of the product of two columns, the lesser first


@dataclass(frozen=True, eq=False)
class Square:
    term: Term
    argument: Polynomial
    weight: Polynomial  # it has no columns


def take_squares(reader: Reader, cost: Polynomial) -> list[Square]:
    """Removes the products from the cost, and leaves their linear terms in it."""
    products = reader.terms.products
    weights: dict[int, Polynomial] = defaultdict(dict)
    for key in [key for key in cost if key & COLUMN in products]:
        if value := cost.pop(key):
            weights[key & COLUMN][key & ~COLUMN] = value
    groups = scipy.cluster.hierarchy.DisjointSet()
    for number in weights:
        columns = [key & COLUMN for side in (products[number].left, products[number].right) for key in side]
        groups.add(number)
        for column in filter(None, columns):
            groups.add(column)
            groups.merge(number, column)
    members = defaultdict(list)
    for number, weight in weights.items():
        members[groups[number]].append((products[number], weight))
    return [square for group in members.values() for square in _squares_of(reader, group, cost)]


def _squares_of(reader: Reader, group: list[tuple[Product, Polynomial]], cost: Polynomial) -> list[Square]:
    """The written squares are multiplied out too, if the rest is convex only beside them."""
    written = [_as_square(reader, product, weight) for product, weight in group]
    term = next((product.term for (product, _), square in zip(group, written) if square is None), group[0][0].term)
    for kept in written, [None] * len(group):
        linear: Polynomial = {}
        quadratic: Weights = defaultdict(dict)
        try:
            for (product, weight), square in zip(group, kept):
                if square is None:
                    _multiply_out(reader, product, weight, linear, quadratic)
        except Curved:
            break
        if (squares := _factored(reader, term, quadratic)) is not None:
            add_to(cost, linear)
            return [*filter(None, kept), *squares]
    raise refused(
        term,
        "and the quadratic that it belongs to is not convex in every scenario (concave, when maximising). Fix one "
        "factor, write a product with a binary Var as a Disjunction, or give the curve as a Piecewise.",
    )


def _as_square(reader: Reader, product: Product, weight: Polynomial) -> Square | None:
    left = {key: value for key, value in product.left.items() if value}
    right = {key: value for key, value in product.right.items() if value}
    first = next(iter(left))
    ratio = right.get(first, 0.0) / left[first]
    if left.keys() != right.keys() or any(
        abs(right[key] - ratio * left[key]) > NOISE * abs(right[key]) for key in left
    ):
        return None
    with_columns = [key for key in left if key & COLUMN]
    moves = any(key >> SHIFT in reader.monomials.deviation for key in left)
    if len({key & COLUMN for key in with_columns}) == 1 and max(with_columns) > COLUMN and not moves:
        return None  # an event that multiplies the column is better off in the weight, where it needs no bounds
    weight = add_to({}, weight, ratio)
    return Square(product.term, left, weight) if value_range(reader, weight)[0] >= 0 else None


def _multiply_out(reader: Reader, product: Product, weight: Polynomial, linear: Polynomial, quadratic: Weights) -> None:
    if len(product.left) * len(product.right) > MAX_TERMS:
        raise refused(product.term, f"which has more than {MAX_TERMS:,} products. Write it as a sum of squares.")
    multiply = reader.monomials.multiply
    for left, coefficient in _by_column(product.left).items():
        for key, value in multiply(multiply(weight, coefficient), product.right).items():
            right = key & COLUMN
            if left and right:
                add_to(quadratic[min(left, right), max(left, right)], {key - right: value})
            else:
                add_to(linear, {key | left: value})


def _by_column(polynomial: Polynomial) -> dict[int, Polynomial]:
    coefficients: dict[int, Polynomial] = defaultdict(dict)
    for key, value in polynomial.items():
        coefficients[key & COLUMN][key & ~COLUMN] = value
    return coefficients


def _factored(reader: Reader, term: Term, quadratic: Weights) -> list[Square] | None:
    """None if it is not shown to be convex."""
    columns = sorted({column for pair in quadratic for column in pair})
    place = {column: position for position, column in enumerate(columns)}
    matrices: dict[int, Floats] = defaultdict(lambda: np.zeros((len(columns), len(columns))))
    for (first, second), weight in quadratic.items():
        for key, value in weight.items():
            if value:
                matrices[key][place[first], place[second]] += value / 2
                matrices[key][place[second], place[first]] += value / 2
    if not matrices:
        return []
    for parts in _splits(reader, matrices):
        factors = [_factor(matrix) if value_range(reader, weight)[0] >= 0 else None for weight, matrix in parts]
        if all(factor is not None for factor in factors):
            return [
                Square(term, {columns[k]: float(row[k]) for k in np.flatnonzero(row)}, weight)
                for (weight, _), factor in zip(parts, factors)
                for row in np.asarray(factor)
            ]
    return None


def _splits(reader: Reader, matrices: dict[int, Floats]) -> Iterator[list[tuple[Polynomial, Floats]]]:
    """Ways to write the quadratic as a sum of weights times matrices, those with the fewest parts first."""
    first = next(iter(matrices.values()))
    shape = first * (1.0 if np.trace(first) >= 0 else -1.0)
    entry = np.abs(shape).argmax()
    weight = {key: float(matrix.flat[entry] / shape.flat[entry]) for key, matrix in matrices.items()}
    if all(np.allclose(matrix, weight[key] * shape, NOISE, 0.0) for key, matrix in matrices.items()):
        yield [(weight, shape)]
    yield [({key: 1.0}, matrix) for key, matrix in matrices.items()]
    monomials = reader.monomials
    events = sorted({literal >> 1 for key in matrices for literal in monomials.literals[key >> SHIFT]})
    if 0 < len(events) <= _MOST_EVENTS and monomials.reach.keys().isdisjoint(events):
        parts = []
        for state in itertools.product(*((2 * event, 2 * event + 1) for event in events)):
            held = [matrix for key, matrix in matrices.items() if monomials.literals[key >> SHIFT] <= set(state)]
            total = sum(held, 0 * first)
            parts.append((monomials.all_of(state), total * (abs(total) > NOISE * sum(map(abs, held)))))
        yield parts


def _factor(matrix: Floats) -> Floats | None:
    """Rows r whose outer products r'r sum to the matrix, or None if it is not convex.

    A sparse matrix with a dominant diagonal splits by 2 q u v = |q| (u +- v)^2 - |q| u^2 - |q| v^2. Those squares have
    no fill, and no coefficient other than 1, however much the curvatures differ.
    """
    size = len(matrix)
    first, second = np.nonzero(np.triu(matrix, 1))
    rest = np.diag(matrix) - (np.abs(matrix) * ~np.eye(size, dtype=bool)).sum(axis=1)
    rest *= np.abs(rest) > NOISE * np.abs(np.diag(matrix))
    if len(first) > _MOST_PAIRS * size or (rest < 0).any():
        return _cholesky(matrix)
    cross = matrix[first, second]
    pairs = np.zeros((len(first), size))
    pairs[np.arange(len(first)), first] = np.sqrt(np.abs(cross))
    pairs[np.arange(len(first)), second] = np.sqrt(np.abs(cross)) * np.sign(cross)
    return np.r_[np.diag(np.sqrt(rest))[rest > 0], pairs]


def _cholesky(matrix: Floats) -> Floats | None:
    """The test does not depend on the columns' units."""
    diagonal = np.diag(matrix)
    used = diagonal > 0
    if matrix[~used].any():
        return None
    if not used.any():
        return matrix[:0]
    unit = np.sqrt(diagonal[used])
    scaled = matrix[np.ix_(used, used)] / np.outer(unit, unit)
    packed, pivots, rank, _ = lapack.dpstrf(scaled, tol=NOISE)
    factor = np.triu(packed)[:rank, np.argsort(pivots)]
    factor *= abs(factor) > NOISE
    if abs(factor.T @ factor - scaled).max() > 10 * NOISE:
        return None
    rows = np.zeros((rank, len(matrix)))
    rows[:, used] = factor * unit
    return rows

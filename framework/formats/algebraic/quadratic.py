"""A convex quadratic constraint as a second-order cone, with no new variables.

Each is brought to ‖w‖² ≤ uv, with u and v nonnegative and affine, which is the cone on
((u + v)/2, (u − v)/2, w).
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from typing import Any

import gmpy2

from anycone.formats.algebraic.squares import Form, Row, exact_squares, rounded_squares

ONE = -1
"""The key of a row's constant term."""


def cone_rows(
    form: Form, room: Row, sign_of: Callable[[int], int]
) -> tuple[list[Row], float | None] | None:
    """The cone's rows for form(x) ≤ room(x), or None if that is not known to be convex.

    ``sign_of`` is 1 or −1 for a variable whose bounds fix its sign, and 0 for others. The second
    result is None if the rows are exact, and otherwise the shift that ``rounded_squares`` took.
    """
    one = gmpy2.mpq(1)
    u, v, size = room, {ONE: one}, abs(room.get(ONE, one))
    if set(room) <= {ONE} and room.get(ONE, 0) <= 0 and (axis := _axis(form, sign_of)):
        # Gurobi and CPLEX state a cone as x² + y² ≤ t², or x² ≤ yz, with t, y and z nonnegative.
        (i, j), size = axis, abs(form[axis])
        u, v = {i: size * sign_of(i)}, {j: one * sign_of(j)}
        form = {key: value for key, value in form.items() if key != axis}
        form |= {(ONE, ONE): -room[ONE]} if room else {}
    squares, shift = exact_squares(form), None
    if squares is None:
        if (rounded := rounded_squares(form)) is None:
            return None
        squares, shift = rounded
    # With u far larger than v, the cone would hold its information in a difference of large rows.
    balance = gmpy2.mpq(2) ** ((size.numerator.bit_length() - size.denominator.bit_length()) // 2)
    total, difference = (_sum(u, 1 / balance / 2, v, sign * balance / 2) for sign in (1, -1))
    return [total, *([difference] if difference else []), *squares], shift


def _axis(form: Form, sign_of: Callable[[int], int]) -> tuple[int, int] | None:
    """A term that the bounds keep nonpositive, and whose variables are in no other."""
    uses = Counter(k for key in form for k in set(key))
    for (i, j), value in form.items():
        if (
            uses[i] == uses[j] == 1
            and (i != j or value < 0)
            and value * sign_of(i) * sign_of(j) < 0
        ):
            return i, j
    return None


def _sum(u: Row, a: Any, v: Row, b: Any) -> Row:
    return {k: value for k in u | v if (value := a * u.get(k, 0) + b * v.get(k, 0))}

"""The entries of a plan's blocks, listed without building anything."""

from collections.abc import Iterator

from hpcpoly.arrays import Ints
from hpcpoly.parallel.layout import Layout
from hpcpoly.parallel.team import Team
from hpcpoly.relax.plan import Plan
from hpcpoly.relax.relaxation import Products, entry_products


def all_products(plan: Plan) -> Iterator[tuple[Ints, Ints, Products]]:
    """Chunks of products, each with the two indices of its entry."""
    for _, left, right in Layout(Team(), plan.free, plan.sizes).entries():
        for products in entry_products(plan, left, right):
            yield left[products.entries], right[products.entries], products

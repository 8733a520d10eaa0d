"""The entries of a plan's blocks, listed without building anything."""

from collections.abc import Callable, Iterator

from hpcpoly.arrays import Ints
from hpcpoly.parallel.layout import Layout
from hpcpoly.parallel.team import Team
from hpcpoly.relax.plan import Plan
from hpcpoly.relax.relaxation import Products, entry_products

# Called now and then during a long listing, which it may end by raising.
Pause = Callable[[], None]
_PRODUCTS_BETWEEN_PAUSES = 1_000_000


def all_products(plan: Plan, pause: Pause) -> Iterator[tuple[Ints, Ints, Products]]:
    """Chunks of products, each with the two indices of its entry. All ranks pause at the same chunks."""
    listed = 0
    for _, left, right in Layout(Team(), plan.free, plan.sizes).entries():
        for products in entry_products(plan, left, right):
            yield left[products.entries], right[products.entries], products
            listed += len(products.entries)
            if listed >= _PRODUCTS_BETWEEN_PAUSES:
                listed = 0
                pause()

"""Modelled seconds, which stand in for a clock so that runs repeat."""


def seconds(rates: tuple[float, ...], *sizes: float) -> float:
    return float(sum(rate * size for rate, size in zip(rates, sizes, strict=True)))

"""The one rule for shortcuts that cost much before they save anything, such as a factorization.

The cheap method runs until it has cost, or is clearly going to cost, what the set-up of the dear one is forecast to.
However wrong the forecast of its own work is, a call then loses about `HORIZON` + 1 times the error of that price.
"""

#: A forecast of the work that remains is believed up to this multiple of the work so far, and down to this share.
HORIZON, _LEAST_SHARE = 3.0, 0.5
#: A byte that nobody asked for counts as this many stored entries of a sparse product: some seconds for a gigabyte.
_PRICE_OF_A_BYTE = 4.0


def is_due(price: float, spent: float, ahead: float, horizon: float = HORIZON) -> bool:
    """Tell whether to pay a price, given the cheap method's time so far and a forecast of its time to come."""
    return min(max(ahead, _LEAST_SHARE * spent), horizon * spent) >= price


def price_of_memory(size: float, allowance: float) -> float:
    """Return the time that bytes beyond an allowance count as, in stored entries of a sparse product."""
    return _PRICE_OF_A_BYTE * max(size - allowance, 0)

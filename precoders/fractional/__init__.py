"""Fractional programming on CVXPY expressions, after Soleymani, Jorswieck, Schober and Hanzo (2025).

Build an objective and constraints from ratios, then `maximise` or `minimise` to a stationary point.
"""

from precoders.fractional.broadcast import Broadcast
from precoders.fractional.combinations import GeometricMean, Increasing, Maximum, Minimum, Product, Ratio
from precoders.fractional.iteration import Result, maximise, minimise
from precoders.fractional.terms import Sum, Surrogate, Term

__all__ = [
    "Broadcast",
    "GeometricMean",
    "Increasing",
    "Maximum",
    "Minimum",
    "Product",
    "Ratio",
    "Result",
    "Sum",
    "Surrogate",
    "Term",
    "maximise",
    "minimise",
]

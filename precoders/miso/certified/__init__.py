"""Methods that return a certified bound beside their plan."""

from precoders.miso.certified import baselines, method, sit

__all__ = ["baselines", "method", "sit"]

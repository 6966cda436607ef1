"""Methods that return a certified bound beside their plan."""

from precoders.miso.certified import baselines, covariances, sit

__all__ = ["baselines", "covariances", "sit"]

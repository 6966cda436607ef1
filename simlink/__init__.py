"""Optimised precoders on a real coded link."""

"""Scenarios: the schema, loading, sweeps, and the checks made before any work."""

from simlink.scenario.case import Case
from simlink.scenario.loading import Scenario, ScenarioSource, load_scenario

__all__ = ["Case", "Scenario", "ScenarioSource", "load_scenario"]

"""`ebno_db`: a design's transmit power from the energy per payload bit."""

from math import log10
from typing import Any

from precoders.given import coded_streams
from simlink.errors import ScenarioError
from simlink.link.adaptation import fixed_mcs
from simlink.link.settings import FixedMcs
from simlink.scenario import preflight
from simlink.scenario.case import Case
from simlink.scenario.schema import Design, Experiment


def at_snr(experiment: Experiment, design: Design, swept: dict[str, Any]) -> Experiment:
    """The experiment with the `snr_db` at which this design sends `ebno_db`, if that is given."""
    if experiment.ebno_db is None:
        return experiment
    case = Case.of(experiment.model_copy(update={"snr_db": experiment.ebno_db}), design, 0, swept)
    if "power" not in case.arguments:
        raise ScenarioError("ebno_db: this design chooses its own power, so it cannot be given one")
    bits_per_use = _payload_bits(case, experiment.channel.elements) / case.frame.uses
    return experiment.model_copy(update={"snr_db": experiment.ebno_db + 10 * log10(bits_per_use)})


def _payload_bits(case: Case, elements: int) -> float:
    """In a block, over all the streams and layers that the design may send."""
    problem, link, bits = preflight.probe(case, elements), case.link, []
    for name in coded_streams(problem):
        if not isinstance(rule := link.stream_mcs.get(name, link.mcs), FixedMcs):
            raise ScenarioError(
                f'ebno_db: the energy per bit needs a fixed number of bits, but link.mcs is "{rule}"; give a fixed '
                'one, such as mcs = { modulation = "qpsk", code_rate = 0.5 } in [link], or use snr_db'
            )
        layers = getattr(problem, "layers", 1)
        bits.append(fixed_mcs(link, case.frame, rule, link.symbols * layers, layers).info_bits)
    return sum(bits) / (len(bits) if problem.takes_turns else 1)

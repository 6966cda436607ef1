"""A user's own stages of the link: registered by name, or given as `"module:object"`."""

from collections.abc import Callable, Sequence
from typing import Any, Literal, TypeVar, get_args

import numpy as np

from precoders.errors import InvalidMethod, suggestion
from precoders.registry import import_function
from simlink import phy
from simlink.errors import ScenarioError
from simlink.link.adaptation import InnerLoop, LinkAdaptation, Outlook
from simlink.link.batch import DropBatch, Feedback, Slot
from simlink.link.codewords import StreamMcs
from simlink.link.receiver import SicReceiver
from simlink.link.scheduling import AllUsers, ProportionalFair, RoundRobin

Kind = Literal["receiver", "link_adaptation", "scheduler"]
Factory = Callable[[DropBatch], Any]
"""Makes a stage for one batch of drops. It is usually the stage's class."""
FactoryT = TypeVar("FactoryT", bound=Factory)

_STAGES: dict[str, dict[str, Factory]] = {
    "receiver": {"sic": SicReceiver},
    "link_adaptation": {"standard": InnerLoop},
    "scheduler": {"all": AllUsers, "round_robin": RoundRobin, "proportional_fair": ProportionalFair},
}
_METHOD_OF = {"receiver": "decode", "link_adaptation": "select", "scheduler": "next"}


def stage(kind: Kind, name: str | None = None) -> Callable[[FactoryT], FactoryT]:
    """Return a decorator that registers a class as a stage of the link, so that a scenario can name it.

    kind: `"receiver"` (for `link.receiver`), `"link_adaptation"` (for `link.adaptation`) or `"scheduler"` (for
        `scheduling`). The class needs the method `decode`, `select` or `next`, in that order.
    name: the name for scenarios. By default it is the name of the class.

    The class is called once per batch of drops, with its `DropBatch`. The manual's page on extending has examples.
    """
    if kind not in get_args(Kind):
        raise ScenarioError(f'there is no stage "{kind}" {suggestion(str(kind), get_args(Kind))}')

    def register(factory: FactoryT) -> FactoryT:
        own = name or factory.__name__
        if own in _STAGES[kind] and is_built_in(_STAGES[kind][own]):
            raise ScenarioError(f'there is already a built-in {kind} "{own}"; choose another name')
        _STAGES[kind][own] = factory
        return factory

    return register


def is_built_in(factory: Factory) -> bool:
    return getattr(factory, "__module__", "").startswith("simlink.")


def built_in_names(kind: Kind) -> list[str]:
    """The default comes first."""
    return [name for name, factory in _STAGES[kind].items() if is_built_in(factory)]


def find_stage(kind: Kind, name: str) -> Factory:
    """The factory for a registered name or a `"module:object"` path."""
    if ":" not in name and name not in _STAGES[kind]:
        hint = "(did you mean csi.receiver?)" if name in ("perfect", "pilots") else suggestion(name, _STAGES[kind])
        raise ScenarioError(f'there is no {kind} "{name}" {hint}')
    try:
        factory = import_function(name, kind) if ":" in name else _STAGES[kind][name]
    except InvalidMethod as error:
        raise ScenarioError(str(error)) from None
    if isinstance(factory, type) and not hasattr(factory, _METHOD_OF[kind]):
        raise ScenarioError(f'{kind} "{name}" needs a method `{_METHOD_OF[kind]}`')
    return factory


class CheckedAdaptation:
    """A user's link adaptation, which may also answer with an `Mcs` or None for each [drop][stream]."""

    def __init__(self, own: LinkAdaptation) -> None:
        self._own = own

    def select(self, slot: Slot, outlook: Outlook, feedback: Sequence[Feedback]) -> StreamMcs:
        answer: Any = self._own.select(slot, outlook, feedback)
        if (shape := np.shape(answer.index if isinstance(answer, StreamMcs) else answer)) != outlook.symbols.shape:
            raise ScenarioError(
                f"link.adaptation: expected [drop, stream] = {list(outlook.symbols.shape)}, got {list(shape)}"
            )
        chosen = answer if isinstance(answer, StreamMcs) else StreamMcs.of(answer)
        for mcs in chosen.table:
            if not isinstance(mcs, phy.Mcs) or (mcs.code, mcs.crc) != (outlook.link.code, outlook.link.crc):
                raise ScenarioError(f"link.adaptation: expected an Mcs with the link's code and crc, got {mcs!r:.90}")
            phy.check_mcs(mcs)
        if (wrong := chosen.coded & (chosen.values("symbols") != outlook.symbols)).any():
            raise ScenarioError(
                f"link.adaptation: a stream has room for {outlook.symbols[wrong][0]} symbols (outlook.symbols), "
                f"but its Mcs has {chosen.values('symbols')[wrong][0]}"
            )
        if outlook.link.standard == "nr" or any(mcs.nr for mcs in chosen.table):
            for drop, stream in zip(*np.nonzero(chosen.coded), strict=True):
                mcs = chosen.table[chosen.index[drop, stream]]
                if (
                    outlook.link.standard != "nr"
                    or not mcs.nr
                    or mcs != outlook.nr_mcs(drop, stream, mcs.mcs_index, mcs.second_mcs_index)
                ):
                    raise ScenarioError(
                        'link.adaptation: with standard = "nr", and only then, use outlook.nr_mcs(drop, stream, index)'
                    )
        return chosen

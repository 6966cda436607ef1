"""`method = "stored"`: a design whose precoders come with the dataset."""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

import precoders as pc
from precoders.errors import suggestion
from precoders.given import FORGIVEN, Given, arranged, given_plans
from simlink.channels import ChannelModel
from simlink.channels.dataset import Dataset
from simlink.errors import ScenarioError
from simlink.scenario import keys
from simlink.scenario.case import Case
from simlink.scenario.messages import validated
from simlink.scenario.schema import Surface
from simlink.settings import Settings
from simlink.storage.datasets import DatasetReader, open_dataset
from simlink.storage.labels import LabelGroup, label_groups

_ARRAYS = ("precoders", "ris", "common_shares", "airtime", "decoding_order")


class StoredOptions(Settings):
    """The options of the method."""

    precoders: str | None = None
    """Their name in the dataset. By default the only one, or else the design's own name."""
    rescale: bool = False
    """Scale each drop's precoders so that they reach the power limit exactly."""
    common: Literal["first", "last"] | None = None
    """Where the common stream stands, in place of what `--common` said."""


@dataclass(frozen=True, eq=False)
class StoredPrecoders:
    """One case's. They are read where the channels are, so that workers need no files.

    subcarriers: the stored subcarrier that serves each of the link's, or None if they simply follow each other.
    problem: the case's, on a stand-in channel.
    """

    path: str
    group: LabelGroup
    first_drop: int
    subcarriers: np.ndarray | None
    rescale: bool
    problem: pc.Problem

    def case_for(self, case: Case, drops: range) -> Case:
        """The case with the precoders of these drops as its method's option."""
        return replace(case, options={"given": self.read(case, drops)})

    def read(self, case: Case, drops: range) -> Given:
        with open_dataset(self.path) as stored:
            subcarriers, rows = stored.subcarriers, range(self.first_drop + drops.start, self.first_drop + drops.stop)
            arrays = self.group.read(stored.file, rows, _ARRAYS)
        if "precoders" not in arrays:
            raise ScenarioError(f"{self.path}: {self.group.path} has no precoders in any drop")
        for name, values in arrays.items():
            if not (np.abs(values) < 1e100).all():
                raise ScenarioError(f"{self.path}: {self.group.path}/{name} has a NaN or an infinity")
            if name != "decoding_order" and values.shape[1] > 1:
                arrays[name] = values[:, self._subbands(values.shape[1], subcarriers, case.frame.subbands)]
        precoders = arranged(self.problem, arrays["precoders"].astype(complex), common_first=self.group.common_first)
        ris = None
        if case.surface and case.surface.mode.startswith("optimi"):
            if "ris" not in arrays:
                raise ScenarioError(
                    "the channel has a surface, but the precoders came without its phases; import them with "
                    '--surface-phases, or set ris = "absent"'
                )
            ris = _allowed(arrays["ris"][:, 0], precoders.reshape(len(drops), -1).any(axis=1), case.surface, rows)
        shares = arrays.get("airtime" if self.problem.takes_turns and "airtime" in arrays else "common_shares")
        return Given(drops.start, precoders, shares, arrays.get("decoding_order"), ris, self.rescale)

    def _subbands(self, stored_subbands: int, stored_subcarriers: int, subbands: int) -> np.ndarray:
        """For each subband of the link, the stored one whose subcarriers it uses."""
        if self.subcarriers is None:
            if subbands == stored_subbands:
                return np.arange(subbands)
            needed = stored_subbands
        else:
            own = self.subcarriers * stored_subbands // stored_subcarriers
            width = np.gcd.reduce([len(own), *(np.flatnonzero(np.diff(own)) + 1)])
            if subbands % (needed := len(own) // width) == 0:
                return own[:: len(own) // subbands]
        raise ScenarioError(
            f"the precoders are for {stored_subbands} subbands, but the link has {subbands}; "
            f"set ofdm.subbands = {needed}"
        )


def with_stored(case: Case, problem: pc.Problem, channel: ChannelModel, scenario: keys.Table) -> Case:
    """The case with its method set to look up the dataset's precoders for its point."""
    if not isinstance(channel, Dataset):
        raise ScenarioError(
            'method "stored" takes the precoders that came with a dataset, so it needs model = "dataset" in [channel]; '
            "simlink import --precoders makes one. A replay sends them without --optimize"
        )
    for key in case.options.keys() - StoredOptions.model_fields.keys():
        raise ScenarioError(f'{key}: unknown key for method "stored" {suggestion(key, StoredOptions.model_fields)}')
    options = validated(StoredOptions, case.options)
    with open_dataset(channel.path) as stored:
        _require_all_nodes(channel, stored)
        groups = _named(label_groups(stored.file), options.precoders, case.design.name, channel.path)
        selective = channel.subcarrier is not None or not stored.flat
        subcarriers = np.array(channel.serving_subcarriers(stored, case.frame.frequencies)) if selective else None
    group = _at_point(groups, case, scenario)
    if options.common:
        group = replace(group, common_first=options.common == "first")
    source = StoredPrecoders(channel.path, group, channel.first_drop, subcarriers, options.rescale, problem)
    return replace(case, method=given_plans, options={}, stored=source)


def _require_all_nodes(channel: Dataset, stored: DatasetReader) -> None:
    if channel.shape != stored.shape or channel.user_indices not in (None, list(range(stored.shape[0]))):
        raise ScenarioError(
            "stored precoders were made for all of the dataset's users and transmitters, in their order; "
            "remove users, user_indices and transmitters from [channel]"
        )


def _named(groups: list[LabelGroup], wanted: str | None, design: str, path: str) -> list[LabelGroup]:
    names = list(dict.fromkeys(group.design for group in groups))
    if not names:
        raise ScenarioError(f"{path} holds no precoders; add them with simlink import --precoders")
    name = wanted or (names[0] if len(names) == 1 else design)
    if name not in names:
        raise ScenarioError(f'{path} holds no precoders named "{name}"; set precoders to one of: {", ".join(names)}')
    return [group for group in groups if group.design == name]


def _at_point(groups: list[LabelGroup], case: Case, scenario: keys.Table) -> LabelGroup:
    """By the values that the dataset names, or else by the place in the sweep."""
    if len(groups) == 1:
        return groups[0]
    if not groups[0].point:
        return groups[_place(len(groups), case, scenario)]
    settings = dict(keys.flattened(keys.at_point(scenario, case.swept)))
    settings |= dict(keys.flattened(case.design.model_dump(exclude_unset=True), "design."))
    here = {key: case.swept.get(key, settings.get(keys.full_key(key, scenario))) for key in groups[0].point}
    for group in groups:
        if all(_same(group.point.get(key), value) for key, value in here.items()):
            return group
    held = "; ".join(_in_words(group.point) for group in groups)
    raise ScenarioError(f"the dataset has no precoders for {_in_words(here)}, only for {held:.400}")


def _same(one: Any, other: Any) -> bool:
    if {type(one), type(other)} <= {int, float}:
        return bool(abs(one - other) <= 1e-6 * abs(one))
    return bool(one == other)


def _in_words(point: Any) -> str:
    return ", ".join(f"{key} = {'(not set)' if value is None else value}" for key, value in point.items())


def _place(count: int, case: Case, scenario: keys.Table) -> int:
    sweep = scenario["sweep"]
    lengths = {key: len(sweep[key]) for key in keys.swept_keys(scenario) if key not in sweep.get(keys.TOGETHER, [])[1:]}
    if np.prod(list(lengths.values())) == count:
        return case.point
    fitting = [key for key, length in lengths.items() if length == count]
    if len(fitting) != 1:
        raise ScenarioError(
            f"the precoders have {count} points, so [sweep] needs one key with {count} values; "
            "or name the points when importing, as in --points snr_db=0,10,20"
        )
    return int(sweep[fitting[0]].index(case.swept[fitting[0]]))


def _allowed(coefficients: np.ndarray, planned: Any, surface: Surface, drops: range) -> np.ndarray:
    """[drop, element]: the nearest coefficients that the surface can take, which must be near."""
    moduli, phases = np.abs(coefficients), np.angle(coefficients)
    if surface.phase_bits:
        step = 2 * np.pi / 2**surface.phase_bits
        phases = step * np.round(phases / step)
    nearest = np.exp(1j * phases) * (1 if surface.phase_bits or surface.modulus == "one" else np.minimum(moduli, 1))
    distance = np.abs(nearest - coefficients)
    if len(wrong := np.argwhere((distance > FORGIVEN) & planned[:, None])):
        drop, element = wrong[0]
        raise ScenarioError(
            f"ris: in drop {drops[drop]} the stored coefficient {coefficients[drop, element]:.4g} is not one that this "
            f"surface can take (modulus {surface.modulus}, phase_bits {surface.phase_bits or 'not set'})"
        )
    return np.where(distance > 1e-9, nearest, coefficients)

"""A dataset's drops for PyTorch. Importing this module loads it."""

from collections.abc import Sequence
from pathlib import Path

import torch

from simlink.storage.datasets import Drops, open_dataset


class TorchDrops(torch.utils.data.Dataset):
    """It holds no open file, so it can be forked and pickled. A small dataset is read once."""

    def __init__(self, path: str | Path, names: Sequence[str] | None, drops: Drops | None) -> None:
        self._path = Path(path).resolve()
        with open_dataset(path) as stored:
            self._drops = stored.indices(drops)
            self._names = [name for name, array in stored.select_arrays(names).items() if array.dtype.kind != "S"]
            self._held = stored.held(self._names, self._drops)

    def __len__(self) -> int:
        return len(self._drops)

    def __getitem__(self, index: int) -> dict[str, torch.Tensor]:
        return self.__getitems__([index])[0]

    def __getitems__(self, indices: Sequence[int]) -> list[dict[str, torch.Tensor]]:
        places = list(map(int, indices))
        if self._held is not None:
            rows = {name: values[places] for name, values in self._held.items()}
        else:
            with open_dataset(self._path) as stored:
                rows = {name: stored.take(name, self._drops[places]) for name in self._names}
        tensors = {name: torch.from_numpy(values) for name, values in rows.items()}
        return [{name: values[row] for name, values in tensors.items()} for row in range(len(places))]

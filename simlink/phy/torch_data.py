"""NumPy rows as a `torch.utils.data.Dataset`. Importing this module loads PyTorch."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import torch


class TorchRows(torch.utils.data.Dataset):
    """read: gives some of the `count` rows of each array, by their indices."""

    def __init__(self, count: int, read: Callable[[list[int]], Mapping[str, np.ndarray]]) -> None:
        self._count, self._read = count, read

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, index: int) -> dict[str, torch.Tensor]:
        return self.__getitems__([index])[0]

    def __getitems__(self, indices: Sequence[int]) -> list[dict[str, torch.Tensor]]:
        tensors = {name: torch.from_numpy(values) for name, values in self._read(list(map(int, indices))).items()}
        return [{name: values[row] for name, values in tensors.items()} for row in range(len(indices))]

"""Trains a small neural precoder on a recorded dataset, and measures it beside WMMSE and the certified optimum.

Run it as `python examples/neural_precoder.py FOLDER`. It needs PyTorch.

Under a total power limit every optimal beam has the form `(I + H^H diag(q) H)^-1 h_k^H`, scaled to a power `p_k`. So
the network only chooses q and p, each of which adds up to the limit. It learns without labels, from the sum rate.
"""

import argparse
from pathlib import Path

import numpy as np
import torch

import simlink
from simlink.storage.importing import Precoders

USERS, ANTENNAS, SNR_DB = 3, 3, 15
POWER = 10 ** (SNR_DB / 10)
CHANNEL = {"model": "rayleigh", "users": USERS, "tx_antennas": ANTENNAS}


class Precoder(torch.nn.Module):
    """Channels [drop, user, tx] to precoders [drop, tx, stream]."""

    def __init__(self, width: int = 128) -> None:
        super().__init__()
        self.layers = torch.nn.Sequential(
            torch.nn.Linear(USERS**2 + USERS, width),
            torch.nn.GELU(),
            torch.nn.Linear(width, width),
            torch.nn.GELU(),
            torch.nn.Linear(width, 2 * USERS),
        )

    def forward(self, h: torch.Tensor) -> torch.Tensor:
        # The rates depend on the channels only through their inner products.
        gram, identity = h @ h.mH, torch.eye(USERS)
        mses = torch.linalg.inv(identity + POWER / USERS * gram).diagonal(dim1=1, dim2=2).real
        features = torch.cat([gram.abs().flatten(1) / ANTENNAS, mses.log()], dim=1)
        uplink, downlink = (POWER * self.layers(features.float()).double().view(-1, 2, USERS).softmax(dim=2)).unbind(1)
        beams = torch.linalg.solve(torch.eye(ANTENNAS) + h.mH @ (uplink[..., None] * h), h.mH)
        return beams / beams.norm(dim=1, keepdim=True) * (downlink[:, None] + 1e-30).sqrt()


def sum_rate(h: torch.Tensor, precoders: torch.Tensor) -> torch.Tensor:
    gains = (h @ precoders).abs() ** 2
    received = 1 + gains.sum(dim=2)
    return torch.log2(received / (received - gains.diagonal(dim1=1, dim2=2))).sum(dim=1).mean()


def train(dataset: Path, epochs: int) -> Precoder:
    training, validation = simlink.split_drops(dataset, [0.9, 0.1])
    batches = torch.utils.data.DataLoader(
        simlink.torch_dataset(dataset, names=["h"], drops=training), batch_size=128, shuffle=True
    )
    held_out = channels_of(dataset, validation)
    network = Precoder()
    optimiser = torch.optim.Adam(network.parameters())
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 1e-2, total_steps=epochs * len(batches))
    for epoch in range(epochs):
        for batch in batches:
            h = batch["h"][:, :, 0, 0]
            optimiser.zero_grad()
            (-sum_rate(h, network(h))).backward()
            optimiser.step()
            schedule.step()
        print(f"epoch {epoch + 1}: {sum_rate(held_out, network(held_out)).item():.3f} bit on the validation drops")
    return network


def channels_of(dataset: Path, drops: np.ndarray | None = None) -> torch.Tensor:
    batches = simlink.read_batches(dataset, 1024, names=["h"], drops=drops)
    return torch.from_numpy(np.concatenate([batch["h"][:, :, 0, 0] for batch in batches]))


def main(folder: Path, epochs: int, training_drops: int, test_drops: int) -> None:
    torch.manual_seed(0)
    for seed, (name, drops) in enumerate({"training": training_drops, "test": test_drops}.items()):
        simlink.record({"seed": seed, "drops": drops, "channel": CHANNEL}, folder / f"{name}.h5", quiet=True)
    network = train(folder / "training.h5", epochs)

    np.save(folder / "precoders.npy", network(channels_of(folder / "test.h5")).detach().numpy())
    learned = Precoders(str(folder / "precoders.npy"), "drop,tx,stream")
    simlink.import_file(folder / "test.h5", folder / "learned.h5", precoders=learned)
    scenario = {
        "snr_db": SNR_DB,
        "channel": {"model": "dataset", "path": str(folder / "learned.h5")},
        "design": [
            {"name": "network", "method": "stored"},
            {"name": "rzf", "method": "rzf"},
            {"name": "wmmse", "method": "wmmse"},
            {"name": "optimum", "method": "global"},
        ],
    }
    simlink.run(scenario, folder / "results", workers=1)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("folder", type=Path, help="a new folder for the datasets and the results")
    parser.add_argument("--epochs", type=int, default=10)
    parser.add_argument("--training-drops", type=int, default=20_000)
    parser.add_argument("--test-drops", type=int, default=200)
    main(**vars(parser.parse_args()))

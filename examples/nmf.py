"""Recover three spectra from noisy mixtures of them."""

import numpy as np

import qp


def main() -> None:
    rng = np.random.default_rng(0)
    channels = np.arange(200)
    spectra = np.exp(-(((channels - np.array([[50], [90], [150]])) / 15) ** 2))
    amounts = rng.random((80, 3)) * (rng.random((80, 3)) < 0.6)
    mixtures = np.maximum(amounts @ spectra + 0.01 * rng.standard_normal((80, 200)), 0)

    result = qp.nmf(mixtures, rank=3)
    print(f"{result.message} ({result.nit} sweeps)")
    print(f"relative error {result.error / np.linalg.norm(mixtures):.3f}")
    # The rows of H have unit length, and come in no particular order.
    for spectrum in spectra:
        cosines = result.H @ spectrum / np.linalg.norm(spectrum)
        found = result.H[cosines.argmax()]
        print(f"peak at {spectrum.argmax()}: found at {found.argmax()}, cosine {cosines.max():.3f}")


if __name__ == "__main__":
    main()

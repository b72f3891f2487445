"""Enclose a slanted cloud of points in a cylinder and in an ellipsoid, and draw the cylinder.

Usage: python examples/cylinder.py [PICTURE]
"""

import sys
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

import qp

try:
    from matplotlib.figure import Figure
except ImportError:
    sys.exit('This example draws with matplotlib; get it with: pip install ".[plot]"')


def draw(points: NDArray[np.float64], cylinder: qp.CylinderResult, path: Path) -> None:
    """Show the points (z, y₁, y₂) in space, and as seen along the cylinder's axis."""
    z, y, holds = points[:, :1], points[:, 1:], cylinder.weights > 0
    angles = np.linspace(0, 2 * np.pi, 100)
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    rim = cylinder.centre + circle @ np.linalg.inv(np.linalg.cholesky(cylinder.shape))
    ends = np.array([[z.min()], [z.max()]])
    wall = rim - (ends @ cylinder.axes.T)[:, None]

    figure = Figure(figsize=(10, 4.8), layout="constrained")
    space = figure.add_subplot(121, projection="3d", title="The least cylinder around the points")
    space.plot_surface(wall[..., 0], wall[..., 1], ends.repeat(len(rim), axis=1), alpha=0.15)
    for ring, height in zip(wall, ends.ravel(), strict=True):
        space.plot(*ring.T, height, color="C0")
    space.plot(*y[~holds].T, z[~holds, 0], ".", color="grey", markersize=3)
    space.plot(*y[holds].T, z[holds, 0], "o", color="C3")
    space.set(xlabel="y₁", ylabel="y₂", zlabel="z")

    seen = y + z @ cylinder.axes.T
    base = figure.add_subplot(122, title="Seen along its axis", xlabel="y₁", ylabel="y₂")
    base.plot(*rim.T, color="C0", label="the base, at z = 0")
    base.plot(*seen[~holds].T, ".", color="grey", markersize=3)
    base.plot(*seen[holds].T, "o", color="C3", label="points with a weight")
    base.set_aspect("equal", adjustable="datalim")
    base.legend(loc="upper left")
    figure.savefig(path, dpi=110)


def main() -> None:
    rng = np.random.default_rng(0)
    z = rng.uniform(-4, 4, (300, 1))
    y = [2.0, 1.0] + z * [0.9, 0.3] + rng.standard_normal((300, 2)) @ [[0.6, 0.2], [0.0, 0.4]]
    points = np.hstack([z, y])

    cylinder = qp.enclosing_cylinder(points, k=2, centred=False)
    print(f"cylinder: {cylinder.message} ({cylinder.nit} iterations)")
    print(f"  base area {np.exp(cylinder.log_volume):.4f}, gap {cylinder.gap:.1e}")
    print(f"  y moves by {-cylinder.axes.ravel().round(3)} for each unit of z")
    ellipsoid = qp.enclosing_ellipsoid(points)
    print(f"ellipsoid: volume {np.exp(ellipsoid.log_volume):.2f} at {ellipsoid.centre.round(2)}")

    path = Path(sys.argv[1] if len(sys.argv) > 1 else "cylinder.png")
    draw(points, cylinder, path)
    print(f"wrote {path}")


if __name__ == "__main__":
    main()

"""What keeps a step near the centre: t, the trust region and the metric."""

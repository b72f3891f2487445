"""The cutting-plane model: its cuts, its exact terms and its master problem."""

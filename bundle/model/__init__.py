"""The cutting-plane model: its cuts, its master problem and the link to a backend."""

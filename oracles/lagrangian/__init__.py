"""Problems made of blocks and coupling rows, and their dual functions."""

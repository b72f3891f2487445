"""TT, Frangioni's dual active-set method, and BTT, which adds bounds."""

"""Oracle calls of other bundle codes, measured with the same oracles.

NDO is Frangioni's NDOSolver/FiOracle 4.1, ConicBundle is Helmberg's 1.a.2, and NonOpt is Curtis's
2.0.
"""

# From λ = 0 to within 1e-6 of the dual optimum, with the parameter file that NDO ships.
NDO_CALLS = {
    "scp/scp41.txt": 158,
    "scp/scpa1.txt": 414,
    "scp/scpd1.txt.gz": 271,
    "tsp/kroA100.tsp": 74,
    "tsp/pcb442.tsp": 521,
    "tsp/pcb1173.tsp": 751,
    "gap/c05100.txt": 129,
    "gap/d05100.txt": 143,
    "gap/d10200.txt": 211,
    "gap/e10200.txt": 3843,
    "gap/d20400.txt": 211,
    "scp/scpnrg1.txt.gz": 6531,
    "scp/rail516.txt.gz": 15318,
}
# The instances behind the geometric means.
THE_ELEVEN = tuple(NDO_CALLS)[:11]

# At n = 1000, until f − f* ≤ 1e-5·max(1, |f*|). No peer gets there on the two other functions.
BEST_PEER = {
    "maxq": ("NDO", 6389),
    "mxhilb": ("NDO", 17),
    "chained_lq": ("NDO", 116),
    "chained_cb3_1": ("NDO", 125),
    "chained_cb3_2": ("ConicBundle", 17),
    "active_faces": ("NonOpt", 361),
    "brown2": ("NonOpt", 195),
    "chained_crescent_1": ("NonOpt", 89),
}

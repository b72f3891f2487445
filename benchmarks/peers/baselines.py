"""Oracle calls of other bundle codes, measured with the same oracles, and HiGHS's solutions.

NDO is Frangioni's NDOSolver/FiOracle 4.1, ConicBundle is Helmberg's 1.a.2, and NonOpt is Curtis's
2.0.
"""

from math import inf

# From λ = 0 to within 1e-6 of the dual optimum; inf where a code did not get there. NDO has the
# parameter file that it ships, and ConicBundle its defaults and 30 s. The last column is the fewest
# calls of either, over up to 45 settings tried on that one instance.
DUAL_PEERS = ("NDO", "ConicBundle", "either, tuned")
DUAL_CALLS: dict[str, tuple[float, ...]] = {
    "scp/scp41.txt": (158, 267, 90),
    "scp/scpa1.txt": (414, 507, 298),
    "scp/scpd1.txt.gz": (271, 439, 224),
    "tsp/kroA100.tsp": (74, 86, 56),
    "tsp/pcb442.tsp": (521, 1041, 327),
    "tsp/pcb1173.tsp": (751, 1084, 538),
    "gap/c05100.txt": (129, 1977, 89),
    "gap/d05100.txt": (143, 598, 133),
    "gap/d10200.txt": (211, 1115, 211),
    "gap/e10200.txt": (3843, 1640, 654),
    "gap/d20400.txt": (211, inf, 211),
    "scp/scpnrg1.txt.gz": (6531, inf, 2029),
    "scp/rail516.txt.gz": (15318, inf, 2228),
}
NDO_CALLS = {name: calls[0] for name, calls in DUAL_CALLS.items()}
# The instances behind the geometric means.
THE_ELEVEN = tuple(DUAL_CALLS)[:11]
# NDO's total time for those calls, in calls of a plain oracle, and its µs a call outside that.
NDO_TIMES = {
    "scp/scp41.txt": (285, 13),
    "scp/scpa1.txt": (3060, 249),
    "scp/scpd1.txt.gz": (504, 82),
    "tsp/kroA100.tsp": (99, 7),
    "tsp/pcb442.tsp": (647, 69),
    "tsp/pcb1173.tsp": (835, 286),
    "gap/c05100.txt": (138, 11),
    "gap/d05100.txt": (146, 17),
    "gap/d10200.txt": (214, 37),
    "gap/e10200.txt": (4367, 60),
    "gap/d20400.txt": (212, 45),
}

# At n = 1000 from the standard start, until f − f* ≤ 1e-5·max(1, |f*|). NDO has the better of two
# settings. It and ConicBundle are for convex functions only, which are the first five.
FUNCTION_PEERS = ("NDO", "ConicBundle", "NonOpt")
FUNCTION_CALLS: dict[str, tuple[float, ...]] = {
    "maxq": (6389, 8537, inf),
    "mxhilb": (17, inf, 1594),
    "chained_lq": (116, 48771, 4477),
    "chained_cb3_1": (125, 28432, 9845),
    "chained_cb3_2": (26, 17, 120),
    "active_faces": (inf, inf, 361),
    "brown2": (inf, inf, 195),
    "chained_mifflin2": (inf, inf, inf),
    "chained_crescent_1": (inf, inf, 89),
    "chained_crescent_2": (inf, inf, inf),
}
BEST_PEER = {
    name: (FUNCTION_PEERS[calls.index(min(calls))], min(calls))
    for name, calls in FUNCTION_CALLS.items()
    if min(calls) < inf
}

# The cost of the best solution that HiGHS 1.16 finds on the whole model, at its defaults, on one
# thread and in about 60 CPU seconds, from single runs. None says that it found none.
HIGHS_SOLUTIONS: dict[str, float | None] = {
    "gap/c05100.txt": 1931,
    "gap/d05100.txt": 6355,
    "gap/d10200.txt": 12450,
    "gap/d20400.txt": 24643,
    "gap/e10200.txt": 23309,
    "mmcf/c36.dat": 643036,
    "mmcf/c51.dat": 55083,
    "mmcf/p33.dat": 512532,
    "mmcf/pN1_3.dat": 292939,
    "uc/ca/2014-09-01_reserves_3.json.gz": None,
    "uc/rts_gmlc/2020-01-27.json": 1254279,
    "scp/scp41.txt": 429,
    "scp/scpa1.txt": 253,
    "scp/scpd1.txt.gz": 60,
    "scp/scpnrg1.txt.gz": 176,
    "scp/rail516.txt.gz": 182,
    # For these the known optimum stands in, which HiGHS could at best equal.
    "dec/N1C1W4_M.lp": 41,
    "dec/TEST0055.lp": 11,
    "dec/exp-1-500-5-5.mps": 65887,
    "dec/gap8_4.lp": 1117,
    "dec/noswot.mps": -41,
}

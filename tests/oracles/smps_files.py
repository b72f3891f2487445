"""A small SMPS program: buy x at 2, make y from it at a gain of 5, and pay 7 for a lack z."""

CORE = """NAME shop
ROWS
 N COST
 L ROOM
 L USE
 G WANT
COLUMNS
 X COST 2 ROOM 1
 X USE -1
 Y COST -5 USE 1
 Y WANT 1
 Z COST 7 WANT 1
RHS
 B ROOM 50 WANT 10
 B COST -3
RANGES
 R WANT 4
BOUNDS
 UP BND Y 40
ENDATA
"""
TIME = """TIME shop
PERIODS IMPLICIT
 X COST NOW
 Y USE LATER
ENDATA
"""
STOCH = """STOCH shop
INDEP DISCRETE
 B WANT 10 LATER 0.5
 B WANT 20 LATER 0.3
 B WANT 30 LATER 0.2
ENDATA
"""
# Up to 14, 24 or 34 can be sold, and a unit beyond 24 costs 2 and earns 0.2 · 12 up to 30.
OPTIMUM = 3 + 2 * 30 - 5 * (0.5 * 14 + 0.3 * 24 + 0.2 * 30)


def write(folder, stoch=STOCH, core=CORE, time=TIME):
    for ending, text in (("cor", core), ("tim", time), ("sto", stoch)):
        (folder / f"shop.{ending}").write_text(text)
    return folder / "shop.cor"

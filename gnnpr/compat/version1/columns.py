"""The names of the version 1 features. A node's row is Own, Branch for each of FORESTS, State, Supply and Timing."""

from enum import IntEnum

Own = IntEnum(
    "Own",
    "FRONTIER STARTED UNDAMAGED UTILITY GAIN DEMAND RATIO RATIO_TO_BEST RATIO_TO_PRICE SURPLUS POTENTIAL_RISE "
    "HIDDEN_DEGREE FRONTIER_DEGREE HOPS BEST_WALK_1 BEST_WALK_2 BEST_WALK_3 CHEAPER_WALK_1 CHEAPER_WALK_2 "
    "CHEAPER_WALK_3",
    start=0,
)
FORESTS = ("wide", "near", "rich")
Branch = IntEnum("Branch", "DENSITY DENSITY_LEAD DEMAND CHEAP_SURPLUS SURPLUS DISTANCE", start=0)
State = IntEnum("State", "PRICE BEST_RATIO REPAIRS_LEFT FRONTIER_SIZE", start=0)
Supply = IntEnum("Supply", "HAS_LEFTOVERS REPAIRS_A_STEP NOW NEXT AFTER_NEXT", start=0)
Timing = IntEnum("Timing", "ENDS_THIS_STEP STEPS GAIN_A_STEP LEFTOVER FILLED_GAIN FILLED_RATIO UNFILLED", start=0)
Second = IntEnum("Second", "OPENED GAIN RATIO_TO_BEST", start=len(Timing))  # a second node's row begins with Timing

BRANCH_AT, BRANCH_WIDTH = len(Own), len(Branch)
STATE_AT = BRANCH_AT + len(FORESTS) * BRANCH_WIDTH
SUPPLY_AT, SUPPLY_WIDTH = STATE_AT + len(State), len(Supply)
TIMING_AT = SUPPLY_AT + SUPPLY_WIDTH
NODE_WIDTH, SECOND_WIDTH = TIMING_AT + len(Timing), len(Timing) + len(Second)

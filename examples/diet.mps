* The cheapest day's food that gives 2000 to 2400 kcal, 70 g of protein and 900 mg of calcium.
* Amounts are in portions of 100 g. Prices and contents are made up.
NAME          DIET
ROWS
 N  COST
 G  ENERGY
 G  PROTEIN
 G  CALCIUM
COLUMNS
    OATS      COST      0.30           ENERGY    380
    OATS      PROTEIN   13             CALCIUM   50
    MILK      COST      0.12           ENERGY    65
    MILK      PROTEIN   3.3            CALCIUM   120
    LENTILS   COST      0.45           ENERGY    350
    LENTILS   PROTEIN   25             CALCIUM   40
    BREAD     COST      0.28           ENERGY    250
    BREAD     PROTEIN   9              CALCIUM   100
    CHEESE    COST      1.10           ENERGY    400
    CHEESE    PROTEIN   25             CALCIUM   720
RHS
    RHS       ENERGY    2000           PROTEIN   70
    RHS       CALCIUM   900
RANGES
    RANGE     ENERGY    400
BOUNDS
 UP LIMIT     OATS      2
 UP LIMIT     MILK      5
 UP LIMIT     BREAD     3
ENDATA

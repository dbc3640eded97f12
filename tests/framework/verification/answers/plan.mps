NAME          plan
OBJSENSE
    MAX
ROWS
 N  profit
 L  wood
 G  demand
 E  balance
 L  band
COLUMNS
    chairs    profit    3    wood   2
    chairs    demand    1    band   1
    tables    profit    5    wood   3
    tables    balance   1    band   -1
    spare     profit    -1   balance  -1
    idle      profit    -2   wood   1
RHS
    RHS       wood      20   demand  1
    RHS       balance   1    band    4
    RHS       profit    -10
RANGES
    R         band      7
BOUNDS
 UP B         chairs    3
ENDATA

Model status
Optimal

# Primal solution values
Feasible
Objective 38.6666666666667
# Columns 4
chairs 3
tables 4.6666666666667
spare 3.6666666666667
idle 0
# Rows 4
wood 20
demand 3
balance 1
band -1.6666666666667

# Dual solution values
Feasible
# Columns 4
chairs 0.3333333333333
tables 0
spare 0
idle -3.3333333333333
# Rows 4
wood 1.3333333333333
demand 0
balance 1
band 0

# Basis
HiGHS_basis_file v2
Valid
# Columns 4
chairs 2
tables 1
spare 1
idle 0
# Rows 4
wood 2
demand 1
balance 2
band 1

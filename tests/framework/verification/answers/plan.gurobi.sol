# Solution for model plan
# Objective value = 3.8666666666666671e+01
chairs 3
tables 4.6666666666666670e+00
spare 3.6666666666666661e+00
idle 0
MPS_Rgband 5.6666666666666661e+00

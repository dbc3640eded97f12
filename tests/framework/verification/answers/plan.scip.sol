objective value:                     38.6666666666667
chairs                                              3 	(obj:3)
tables                               4.66666666666667 	(obj:5)
spare                                3.66666666666667 	(obj:-1)

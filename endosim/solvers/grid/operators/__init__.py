"""One operator for each kind of term: together they make the right-hand side on a grid."""

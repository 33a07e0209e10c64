"""Reading a program's likelihood from its text.

The program is parsed (tokens, syntax, parser), and its model block is run on all the draws at once
(values, operators, functions, expressions, running). A density is then not computed but kept with
its arguments (terms, densities). Those of one outcome become its observation model (outcomes, rows,
laws), which is held against Stan's own log density (rewriting, verifying).
"""

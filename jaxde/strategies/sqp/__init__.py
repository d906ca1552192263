"""Sequential quadratic programming on the continuous variables, with all others held.

Each direction minimises a quadratic model within the linearised constraints. The model's inverse
Hessian is `root @ root.T`, so in the coordinates of `root` that is a projection. Steps are judged
by their merit: the objective plus weighted violations.
"""

"""The optimal control problem, as CasADi expressions."""

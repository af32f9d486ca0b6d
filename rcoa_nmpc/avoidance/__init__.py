"""Ways to keep a vehicle out of an obstacle, as CasADi expressions: one file for each.

`rcoa`, `rncoa`, `eoa`, `eeoa` and `dmdoa` are those of Tapia and Soltani, "RCOA Extension and Applications",
behind `formulation.Formulation`. `funnel` is the form of RNCOA that the flight controller solves.
"""
